/* Written by `evolver export`: the winner of the task law.
 *
 * C99 that allocates nothing and needs only libm. Matrices are stored row by row.
 * Do not compile it with -ffast-math, under which NAN cannot be told from a number.
 */
#ifndef EVOLVER_FILTER_H
#define EVOLVER_FILTER_H

#include <math.h>

#ifdef __cplusplus
extern "C" {
#endif

#define FILTER_OBSERVED 0
#define FILTER_INPUTS 2
#define FILTER_ESTIMATES 1

/* All that a filter remembers. Use one for each track. It may be copied by assignment. */
typedef struct filter_state {
    double inputs[FILTER_INPUTS]; /* the latest value of each */
    int started;
} filter_state;

/* Call this before a track's first row. */
void filter_init(filter_state *state);

/* Takes one row of the log, in the log's own units, and writes the estimate.
 *
 *   time         not used
 *   observed     none: pass NULL
 *   inputs[0]    "a"
 *   inputs[1]    "b"
 *   estimate[0]  "y"
 *
 * The estimate is NAN where an input is NAN.
 */
void filter_update(filter_state *state, double time, const double *observed,
                   const double *inputs, double *estimate);

/* The same as a plain function of the inputs, in the order above. It needs no state. */
double filter_evaluate(double a, double b);

#ifdef __cplusplus
}
#endif

#endif
