/* Every tuned constant of the filter, with its unit and what raising it costs. SPDX-License-Identifier: Apache-2.0
 *
 * The Python filter reads this table too, and benchmarks/tune.py sets its values. NAME(q) is a constant in Q format q.
 * SOC runs from 0 to 1. A span is the width of a model's logged voltages, about 1.6 V for a lithium cell.
 */
#ifndef EC_TUNED_H
#define EC_TUNED_H

#include "ec_math.h"

/* Checking a SOC against one sample. A wider band keeps a wrong initial SOC more often. */

/* Times the fit's error and the hysteresis. It widens the band. */
#define EC_START_DOUBT(q) EC_Q(137, 100, q)
/* Times the drop across the series resistance. It widens the band under load. */
#define EC_START_DROP(q) EC_Q(139, 1000, q)
/* Times what the present current would put into the branches. It widens the band on one side. */
#define EC_START_BRANCHES(q) EC_Q(195, 100, q)
/* Times the doubt, far outside the fitted temperatures. It widens the band there. */
#define EC_START_OUTSIDE(q) EC_Q(279, 100, q)
/* SOC outside the band, beyond which another is put on trial. A wrong SOC is kept more often. */
#define EC_LOST_SOC(q) EC_Q(838, 10000, q)
/* SOC outside the next band, within which the one on trial is taken. A false sample is believed more often. */
#define EC_CONFIRMED(q) EC_Q(654, 100000, q)
/* Sigma added for each SOC outside the band. A right SOC is doubted more. */
#define EC_STRAY(q) EC_Q(323, 100, q)
/* Sigma of the SOC, added after a cell was unplugged. The same cell takes longer to be sure again. */
#define EC_UNPLUGGED_SIGMA(q) EC_Q(195, 1000, q)
/* Times the band's width: the sigma with which a new SOC begins. A start from full is lost more easily. */
#define EC_START_WIDTH(q) EC_Q(3, 1, q)
/* SOC above which a new cell's branches are taken to be empty. A start from full settles later. */
#define EC_RESTED(q) EC_Q(947, 1000, q)

/* Advancing. */

/* Hours of rest that are assumed before a start under load. The branches fill later. */
#define EC_BOOT_REST_H(q) EC_Q(166, 10000, q)
/* SOC from the middle of recent swings, beyond which one is deep. Health is learned more rarely. */
#define EC_SWING(q) EC_Q(102, 1000, q)
/* Renewals of the bias for each SOC by which a caller widens sigma. A resting voltage counts for more. */
#define EC_DOUBT_RENEWAL(q) EC_Q(16, 1, q)
/* C-rate that may flow unseen in a gap. Sigma is wider after parking. */
#define EC_PARKED_C(q) EC_Q(45, 100000, q)
/* Share of the larger current beside a gap that may have flowed in it. Sigma is wider after a gap. */
#define EC_GAP_FLOW(q) EC_Q(125, 1000, q)
/* Share of the gap's first hour for which it may have flowed. Sigma is wider after a gap. */
#define EC_GAP_USE(q) EC_Q(5, 10, q)
/* Sigma of the SOC that the current beside a gap adds at most. Sigma is wider after a gap under load. */
#define EC_GAP_MOST(q) EC_Q(25, 100, q)
/* Share of the charge that is expected in a sleep: what it adds to sigma. A sleeper's SOC follows the voltage more. */
#define EC_SLEEP_DOUBT(q) EC_Q(499, 1000, q)
/* Share of a slow current's step that may have come at another time, where it is no mean. Slow logs say less. */
#define EC_SLOW_DOUBT(q) EC_Q(3, 10, q)
/* Share of the OCV's move over a long step that its voltage may lack, as a mean does. Slow logs are corrected less. */
#define EC_SLOW_LAG(q) EC_Q(913, 1000, q)
/* Sigma of the SOC once a charger is done. The voltage then moves it more. */
#define EC_DONE_SIGMA(q) EC_Q(298, 10000, q)
/* SOC that the voltage must show, for a charger that is done to be believed. A true end is missed more often. */
#define EC_DONE_SOC(q) EC_Q(968, 1000, q)

/* Weighing a voltage. */

/* Times its two errors together: half the band of SOCs that it allows. The slope is taken more coarsely. */
#define EC_BAND(q) EC_Q(146, 100, q)
/* Sigmas of the SOC over which the curve's slope is taken. A knee is felt from further away, and less sharply. */
#define EC_REACH(q) EC_Q(122, 100, q)
/* Share of the way from the chord to the curve. An unsure SOC is trapped on a plateau more easily. */
#define EC_BEND(q) EC_Q(453, 1000, q)
/* Times its two errors together, beyond which it contradicts the SOC. A wrong SOC lasts longer. */
#define EC_CONTRADICTION(q) EC_Q(292, 100, q)
/* Times the overpotential, by which it must be further off. A wrong SOC lasts longer under load. */
#define EC_CONTRADICTION_LOAD(q) EC_Q(5, 10, q)
/* Share of a contradiction that one window adds to the variance at most. One slow sample undoes more. */
#define EC_REOPENING_MOST(q) EC_Q(212, 1000, q)
/* Times the square of a surprise that the states cannot explain, added to the noise. Large errors mend later. */
#define EC_UNEXPLAINED(q) EC_Q(152, 100, q)
/* Share of the branches' unknown content that is doubted although a resting voltage is still. A boot is sure later. */
#define EC_STILL(q) EC_Q(152, 1000, q)
/* Times a resting voltage's step, which they may hold beside that. Noise makes a boot unsure. */
#define EC_RELAXING(q) EC_Q(654, 100, q)
/* Seconds after a start in which a window at rest counts for more. A relaxing voltage is trusted more. */
#define EC_FIRST_S(q) EC_Q(65, 1, q)
/* C-rate below which a cell rests. A light load is taken for rest. */
#define EC_RESTING_C(q) EC_Q(349, 10000, q)

/* Setting one window aside. */

/* Renewals of the voltage's roughness in an hour. It forgets a rough load sooner. */
#define EC_ROUGHNESS_RATE(q) EC_Q(601, 100, q)
/* Share of it that one window renews at most. Slow samples make it noisier. */
#define EC_ROUGHNESS_MOST(q) EC_Q(566, 10000, q)
/* Times the roughness, which a jump of the voltage must exceed. More glitches and swaps go unseen. */
#define EC_JUMP_ROUGH(q) EC_Q(884, 100, q)
/* Times the step that was due, which it must exceed too. More go unseen under a changing load. */
#define EC_JUMP_STEP(q) EC_Q(406, 100, q)
/* Times the passing error, by which the next window must still be off. More swaps go unseen. */
#define EC_JUMP_PASSING(q) EC_Q(37, 100, q)
/* Sigma of the SOC, added after a jump that lasts. A false one costs more. */
#define EC_SWAP(q) EC_Q(302, 1000, q)
/* C-rate that a spike of the current must exceed. More spikes are counted. */
#define EC_SPIKE_C(q) EC_Q(132, 100, q)
/* Times the recent current, which it must exceed too. More spikes are counted under load. */
#define EC_SPIKE_RATIO(q) EC_Q(502, 100, q)
/* Spans for each C-rate, by which a true leap moves the voltage at least. More true ones are lost. */
#define EC_SPIKE_SPAN(q) EC_Q(71, 10000, q)

/* Watching for a frozen voltage. Raising any of these notices one later. */

/* C-rate by which a charging current must change, for the charger to be what holds the voltage. */
#define EC_STEADY_C(q) EC_Q(104, 100000, q)
/* Spans by which the counted charge should have moved it. */
#define EC_FROZEN_DRIFT(q) EC_Q(156, 10000, q)
/* Spans by which a step of the current should have moved it. */
#define EC_FROZEN_STEP(q) EC_Q(625, 10000, q)
/* SOC that must be counted on a curve with no slope. */
#define EC_FROZEN_SOC(q) EC_Q(3, 10, q)

/* Watching for a false current. */

/* Spans by which a step must move the voltage to count. Light loads are not judged. */
#define EC_STEP(q) EC_Q(78, 10000, q)
/* Share of that which a voltage must swing while the current reads zero. A dead sensor is noticed later. */
#define EC_ZERO_SWING(q) EC_Q(5, 10, q)
/* SOC from either end, within which a load that leads away from it is not judged. Faults are noticed later. */
#define EC_KNEE(q) EC_Q(312, 10000, q)
/* Share of the model's knots that lie in the knee near empty, where nothing is judged. Faults there are missed. */
#define EC_KNEE_KNOTS(q) EC_Q(94, 1000, q)
/* Renewals of the summed steps in an hour. Rare steps never add up to a verdict. */
#define EC_MEMORY_RATE(q) EC_Q(69, 10, q)
/* The same while a verdict stands. A true verdict lapses sooner at rest. */
#define EC_VERDICT_RATE(q) EC_Q(41, 100, q)
/* Share of the sums that each step replaces. A verdict rests on fewer steps. */
#define EC_FORGET(q) EC_Q(125, 1000, q)
/* Spans that one expected step counts for at most. One odd step decides more. */
#define EC_CAP(q) EC_Q(125, 1000, q)
/* Spans that one unexpected step counts for at most. One odd step decides more. */
#define EC_CAP_SEEN(q) EC_Q(139, 10000, q)
/* Times the expected step, beyond which one is unexpected. One odd step decides more. */
#define EC_CAP_RATIO(q) EC_Q(378, 100, q)
/* Spans that a resting voltage counts for, each time that it contradicts the SOC. False alarms rise. */
#define EC_QUIET(q) EC_Q(428, 100000, q)
/* Expected over seen steps, up to which a current that vanishes unanswered is false. Ripple raises false alarms. */
#define EC_ANSWERED(q) EC_Q(3, 1, q)
/* Spans that it counts for. A false alarm lasts longer. */
#define EC_VANISH(q) EC_Q(625, 10000, q)
/* Spans of summed steps that a verdict on the sign needs. It comes later. */
#define EC_ENOUGH(q) EC_Q(156, 10000, q)
/* Times that, which the larger sum needs for a verdict on the size. It comes later. */
#define EC_ENOUGH_MORE(q) EC_Q(2, 1, q)
/* Times that, which the voltage's steps need before their direction counts. Too large a current is noticed later. */
#define EC_ENOUGH_LESS(q) EC_Q(368, 1000, q)
/* Share of these that keeps a verdict. A true one lapses sooner. */
#define EC_KEPT(q) EC_Q(225, 1000, q)
/* Share of the steps that must go one way. A reversed current is noticed later. */
#define EC_AGREEMENT(q) EC_Q(761, 1000, q)
/* Ratio of the two sums beyond which no resistance explains them. A wrong capacity goes unflagged more often. */
#define EC_MISSIZED(q) EC_Q(6, 1, q)
/* C-rate that a false current may hide. The SOC then follows the loaded voltage more closely. */
#define EC_HIDDEN_C(q) EC_Q(623, 1000, q)

/* Reporting sigma. */

/* Reported over computed sigma, before a model's own scale. Every stored model was tuned with this value. */
#define EC_REPORT(q) EC_Q(125, 100, q)
/* Sigma of the SOC under a false current. It says less. */
#define EC_FALSE_CURRENT_SIGMA(q) EC_Q(25, 100, q)
/* Share by which the resistance may lie below the model's without doubt. Another battery is doubted later. */
#define EC_LOW_R(q) EC_Q(25, 100, q)
/* The same above the model's. */
#define EC_HIGH_R(q) EC_Q(12, 100, q)
/* Doubt for a resistance that is too high, over that for one too low. A cold or worn cell's sigma says less. */
#define EC_HIGH_R_SHARE(q) EC_Q(25, 100, q)
/* Sigma of the SOC at most, once a voltage has been weighed. A plateau's sigma says less. */
#define EC_WIDEST(q) EC_Q(246, 1000, q)

/* How a cell differs from its pack. Raising a sigma or a drift lets noise move the cells apart. */

/* Sigma of its SOC after a start. */
#define EC_OWN_SOC(q) EC_Q(565, 10000, q)
/* Sigma of its capacity, as a share. */
#define EC_OWN_GAIN(q) EC_Q(374, 10000, q)
/* Drift of its SOC in an hour. */
#define EC_OWN_SOC_DRIFT(q) EC_Q(502, 1000000, q)
/* Drift of its capacity over one capacity of charge. */
#define EC_OWN_GAIN_DRIFT(q) EC_Q(3, 1000, q)
/* Spans: the sigma of its channel's offset. A true difference is learned more slowly. */
#define EC_OWN_CHANNEL(q) EC_Q(349, 100000, q)
/* Sigma of its resistance, as a share. A true difference is learned more slowly under load. */
#define EC_OWN_LOAD(q) EC_Q(924, 10000, q)
/* Share of the passing error that is its own. A true difference is learned more slowly. */
#define EC_OWN_NOISE(q) EC_Q(198, 1000, q)

/* Trust: the constants that a model may set for itself, as the presets do. These are the values of any other model.
 * Each is X(name, numerator, denominator, the most that the arithmetic takes). Exports hold them in this order.
 *
 * The voltage's lasting and passing errors are weighted sums. A higher weight trusts the voltage less, so the
 * estimate rests longer on the count. */
/* clang-format off */
#define EC_TRUST(X) \
    X(EC_LASTING_SPAN, 975, 10000, 4) /* times 1/64 of the span */ \
    X(EC_LASTING_FIT, 495, 1000, 4) /* times the fit's error */ \
    X(EC_LASTING_HYSTERESIS, 679, 10000, 4) /* times the hysteresis */ \
    X(EC_LASTING_OUTSIDE, 375, 1000, 4) /* times the hysteresis, outside the fitted temperatures */ \
    X(EC_LASTING_LOAD, 101, 100, 4) /* times the overpotential's error */ \
    X(EC_LASTING_SLOW, 1, 100, 4) /* times the voltage across the medium and the slow branch */ \
    X(EC_LASTING_ROUGH, 34, 100, 4) /* times the voltage's roughness */ \
    X(EC_LASTING_EXCESS, 145, 100, 4) /* times its roughness beyond the fit's error */ \
    X(EC_PASSING_SPAN, 175, 10000, 4) /* times 1/64 of the span */ \
    X(EC_PASSING_FIT, 147, 100, 4) /* times the fit's error */ \
    X(EC_PASSING_TURNING, 2, 1, 4) /* times the hysteresis, while it lies between its limits */ \
    X(EC_PASSING_LOAD, 111, 100, 4) /* times the overpotential's error */ \
    X(EC_PASSING_UNKNOWN, 643, 1000, 4) /* times what 1C before the start would have left in the branches */ \
    X(EC_PASSING_GAS, 909, 1000, 4) /* times the overpotential of gassing */ \
    /* Renewals of the bias for each capacity of charge, in a deep swing and a shallow one. Sigma falls too soon. */ \
    X(EC_DEEP_RENEWAL, 32, 10, 31) \
    X(EC_SHALLOW_RENEWAL, 53, 10, 31) \
    /* Points of drift in an hour while the current reads zero. Sigma is wider after rest. */ \
    X(EC_DEAD_BAND, 573, 1000, 31) \
    /* More of them, under a surprise as large as the errors. A relaxing voltage moves the SOC more. */ \
    X(EC_HIDDEN_SURPRISE, 3, 1, 31) \
    /* SOC to which a voltage must be good, to teach the capacity. A plateau teaches its own error. */ \
    X(EC_SHARP, 122, 1000, 1) \
    /* Readings that each such window at rest, just after a start, counts for. A start soon after a load is too sure. */ \
    X(EC_FIRST_READING, 613, 1000, 1) \
    /* Renewals of the variance in an hour, under a contradiction. A poor circuit unsettles a right SOC. */ \
    X(EC_REOPENING_RATE, 143, 10, 31) \
    /* Hundredths of the span that a jump must exceed. More glitches and swaps go unseen. */ \
    X(EC_JUMP, 15, 10, 31) \
    /* Share of a charge that a cell which gasses does not store. It is full later. */ \
    X(EC_GASSING_LOSS, 625, 10000, 1) \
    /* The last three widen the reported sigma, so that it says less. Points that it always has: */ \
    X(EC_LEAST_SIGMA, 503, 1000, 15) \
    /* SOC for each share of the resistance that is in doubt: */ \
    X(EC_MISMATCH, 5, 10, 1) \
    /* Times the square of the bias, added to EC_REPORT: */ \
    X(EC_DISAGREEMENT, 552, 10000, 1)
/* clang-format on */

#endif
