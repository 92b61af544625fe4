/* Written by `evolver export`: the winner of the task gps.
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

#define FILTER_OBSERVED 1
#define FILTER_INPUTS 1
#define FILTER_ESTIMATES 1

/* All that a filter remembers. Use one for each track. It may be copied by assignment. */
typedef struct filter_state {
    double x[1];
    double v[1];
    double w[1];
    double p[1];
    double c[1];
    double r[1];
    double observed[FILTER_OBSERVED]; /* the latest value of each */
    double inputs[FILTER_INPUTS]; /* the latest value of each */
    double time; /* the latest */
    int started;
} filter_state;

/* Call this before a track's first row. */
void filter_init(filter_state *state);

/* Takes one row of the log, in the log's own units, and writes the estimate.
 *
 *   time         "t"
 *   observed[0]  "gps"
 *   inputs[0]    "speed"
 *   estimate[0]  "position"
 *
 * A missed value is NAN. The estimate is NAN until every column has had a value.
 * A date is given in seconds since 1970. A time before the latest counts as the latest.
 */
void filter_update(filter_state *state, double time, const double *observed,
                   const double *inputs, double *estimate);

#ifdef __cplusplus
}
#endif

#endif
