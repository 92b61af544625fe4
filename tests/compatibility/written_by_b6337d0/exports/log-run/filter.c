/* Written by `evolver export`: the winner of the task gps. See filter.h. */
#include "filter.h"

static void copy(int n, const double *source, double *result)
{
    for (int i = 0; i < n; i++) {
        result[i] = source[i];
    }
}

static void fill(int n, double value, double *result)
{
    for (int i = 0; i < n; i++) {
        result[i] = value;
    }
}

/* Keeps each value that is not missed. Returns whether every place has had one. */
static int hold(int n, const double *values, double *held)
{
    int complete = 1;
    for (int i = 0; i < n; i++) {
        if (isfinite(values[i])) {
            held[i] = values[i];
        }
        complete &= !isnan(held[i]);
    }
    return complete;
}

static void step(filter_state *state, const double *z, const double *seen, double dt,
                 const double *u, double *estimate)
{
    if (!state->started) {
        copy(1, z, state->x);
    }
    state->started = 1;
    double old_v[1];
    copy(1, state->v, old_v);
    double old_w[1];
    copy(1, state->w, old_w);
    double old_p[1];
    copy(1, state->p, old_p);
    double old_c[1];
    copy(1, state->c, old_c);
    double old_r[1];
    copy(1, state->r, old_r);
    (void)seen;
    (void)dt;
    (void)u;
    copy(1, z, state->x);
    copy(1, old_v, state->v);
    copy(1, old_w, state->w);
    copy(1, old_p, state->p);
    copy(1, old_c, state->c);
    copy(1, old_r, state->r);
    copy(1, z, estimate);
}

void filter_init(filter_state *state)
{
    static const filter_state start = {
        .p = {1.0},
        .r = {11.6},
        .started = 0,
    };
    *state = start;
    fill(FILTER_OBSERVED, NAN, state->observed);
    fill(FILTER_INPUTS, NAN, state->inputs);
    state->time = NAN;
}

void filter_update(filter_state *state, double time, const double *observed,
                   const double *inputs, double *estimate)
{
    int complete = 1;
    double dt = state->started && time > state->time ? time - state->time : 0.0;
    state->time = fmax(state->time, time);
    double seen[FILTER_OBSERVED] = {0.0};
    complete &= hold(FILTER_INPUTS, inputs, state->inputs);
    complete &= hold(FILTER_OBSERVED, observed, state->observed);
    if (!complete) {
        fill(FILTER_ESTIMATES, NAN, estimate);
        return;
    }
    for (int i = 0; i < FILTER_OBSERVED; i++) {
        seen[i] = isfinite(observed[i]) ? 1.0 : 0.0;
    }
    step(state, state->observed, seen, dt, state->inputs, estimate);
}
