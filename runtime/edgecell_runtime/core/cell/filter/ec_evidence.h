/* What one cell's mean voltage says of its SOC. The twin of evidence.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_EVIDENCE_H
#define EC_EVIDENCE_H

#include "ec_motion.h"
#include "ec_step.h"

/* What a cell's voltage says, in voltage units and Q5. A pack has the means over its live cells. */
enum {
    EC_SURPRISE,   /* less the line that stands for the circuit */
    EC_SLOPE,      /* of that line, by the scaled SOC */
    EC_LASTING,    /* the sigma of the bias */
    EC_PASSING,    /* the sigma of the rest of the error */
    EC_LOAD,       /* the overpotential, unscaled */
    EC_TOTAL_DROP, /* the same at a steady 1C */
    EC_FIT_ERROR,
    EC_DISTANCE, /* how far a voltage that contradicts the SOC would move it; Q15 of SOC */
    EC_AT_KNEE,  /* positive where the voltage lies at an end of the curve */
    EC_VOLTAGE,
    EC_VOLTAGE_STEP, /* since the last window */
    EC_TERMS
};
typedef char ec_round_holds_the_terms[sizeof((ec_round_t *)0)->means == EC_TERMS * sizeof(int32_t) ? 1 : -1];

/* The sigma of a cell's own bias: its channel's offset, and its resistance's difference from the pack's. */
static inline int32_t ec_own_lasting_q5(const ec_cell_t *model, int32_t load_q5)
{
    return ec_of_span_q5(model, EC_OWN_CHANNEL(15)) + ec_times(ec_abs(load_q5), EC_OWN_LOAD(8));
}

/* Fill in the terms from EC_VOLTAGE and EC_VOLTAGE_STEP, which are set. */
void ec_evidence(const ec_step_t *step, const ec_window_t *window, const ec_pack_cell_t *cell, int32_t *terms);

#endif
