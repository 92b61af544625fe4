/* Written by `evolver export`: the winner of the task law. See filter.h. */
#include "filter.h"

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

static void step(filter_state *state, double a, double b, double *estimate)
{
    state->started = 1;

    double y = 2.0 * a / b;

    *estimate = y;
}

void filter_init(filter_state *state)
{
    static const filter_state start = {
        .started = 0,
    };
    *state = start;
    fill(FILTER_INPUTS, NAN, state->inputs);
}

void filter_update(filter_state *state, double time, const double *observed,
                   const double *inputs, double *estimate)
{
    int complete = 1;
    (void)time;
    fill(FILTER_INPUTS, NAN, state->inputs); /* Rows are unrelated, so no value is held. */
    complete &= hold(FILTER_INPUTS, inputs, state->inputs);
    (void)observed;
    if (!complete) {
        fill(FILTER_ESTIMATES, NAN, estimate);
        return;
    }
    step(state, state->inputs[0], state->inputs[1], estimate);
}

double filter_evaluate(double a, double b)
{
    const double row[] = {a, b};
    double estimate;
    filter_state state;
    filter_init(&state);
    filter_update(&state, 0.0, 0, row, &estimate);
    return estimate;
}
