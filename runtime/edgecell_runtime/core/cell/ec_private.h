/* The parts of the filter's states. They stand in a header so that a caller can own them, and any release may change
 * them. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_PRIVATE_H
#define EC_PRIVATE_H

#include "ec_base.h"

/* The states that the cells of a pack share, 108 bytes. Voltages are in the model's voltage units. */
typedef struct {
    uint8_t flags;
    uint8_t centre_q7; /* of the SOC's recent swings */
    uint16_t age;      /* since a start under load, in 256 ms */
    int16_t window_ms;
    int16_t reading_ms;     /* the part of the window in which the current did not read zero */
    int16_t resistance_q13; /* its scale, less 1 */
    int16_t bias_q12;       /* the lasting error of the voltage, in its own sigmas */
    int16_t hysteresis_q14;
    int16_t roughness_q2;    /* how far the voltage jumps in ways that the circuit does not */
    int16_t last_load;       /* the overpotential in the last window */
    int16_t seen;            /* fading sums of the voltage's steps, */
    int16_t expected;        /* of the circuit's, */
    int16_t along;           /* and of the former in the direction of the latter */
    int32_t offset_q26;      /* of the current sensor, C-rate */
    int32_t branches_q20[3]; /* C-rate */
    int32_t charge_q11;      /* over the open window, C-rate times ms */
    int32_t low_charge_q11;  /* the same within the knee */
    int32_t covariance[15];  /* see ec_covariance.h; last, as small chips reach the first bytes more cheaply */
} ec_shared_t;

/* What every cell has for itself. */
typedef struct {
    int32_t soc_q30;  /* when the window opened */
    int32_t gain_q26; /* the model's capacity over the cell's, less 1 */
    int32_t sum;      /* voltage times ms over the window; while its SOC is on trial, how far off that lies, Q30 */
    int16_t lag_q15;  /* the display SOC less the SOC, when the window opened */
    int16_t last_voltage;
    uint16_t sigma_q16;
    uint8_t still_q8; /* the SOC counted since the voltage last moved */
    uint8_t flags;
} ec_own_t;

/* A closed window of samples, and what it did to the cells. The sample that closed it never joined the sums. */
typedef struct {
    uint8_t to_q5;        /* the shift that undoes that of the loads */
    uint8_t deep;         /* whether the SOC has gone beyond its recent swings */
    uint8_t held;         /* whether its current was set aside */
    uint8_t ends_at_zero; /* whether the last current read zero */
    uint8_t bad_current;
    uint8_t expected; /* whether that was no reading, but what should have flowed */
    uint8_t is_long;  /* whether it ends a step of over 15 minutes, whose load says little of its last voltage */
    uint16_t live;    /* how many cells have a voltage to use */
    int32_t elapsed_ms;
    int32_t c_rate_q20, low_c_rate_q20; /* means, less the offset; then as C-rates of the cells' present capacity */
    int32_t excess_q20;                 /* the current that the voltages saw, less that mean */
    int32_t reading_q15;                /* the share in which the current did not read zero */
    int32_t back_q15;                   /* the mean voltage held this share of the window before its end */
    /* ec_predict adds the rest. */
    int32_t hours_q30;
    int32_t counted_q30;      /* the charge, over the model's capacity */
    int32_t moved_q30;        /* the same over the cells' capacity */
    int32_t soc_q30;          /* the cells' mean */
    int32_t current_step_q20; /* from the fast branch before the window */
    int32_t fade_q32;         /* the share of the bias that is forgotten */
    int32_t unknown_q15[2];   /* how much of the medium and the slow branch stems from before the start */
    int32_t loads[6];         /* the current through each resistance, within 2^15 after a common shift */
} ec_window_t;

/* The work on a pack's cells that one step has begun, and later ones go on with. It is not saved. */
typedef struct {
    uint8_t stage;
    uint8_t fresh;      /* whether a live cell lacked a voltage from the window before */
    uint16_t next;      /* the cell whose turn it is */
    uint8_t holds_gain; /* this and the next four are what the cells need of the pack's measurement */
    uint16_t readings_q15, reopening_q15;
    int32_t soc_change_q28, gain_change_q28;
    int32_t means[11];  /* see ec_evidence.h */
    ec_window_t window; /* or the currents of the sample that SOCs are checked against */
} ec_round_t;

#endif
