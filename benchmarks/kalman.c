/* The textbook Kalman filter and its loss, as one would write them by hand for 16 trajectories
   side by side. Unlike the kernel, it checks neither for a singular matrix nor for overflow. */

typedef float lanes __attribute__((vector_size(64), aligned(4)));
typedef struct { lanes a, b; } vector;
typedef struct { lanes a, b, c, d; } matrix;
typedef struct { vector x; matrix P, F, Q, R; } start;
typedef struct { vector z, truth; lanes weight; } step;

static inline vector apply(matrix m, vector v) {
    return (vector){m.a * v.a + m.b * v.b, m.c * v.a + m.d * v.b};
}
static inline matrix times(matrix m, matrix n) {
    return (matrix){m.a * n.a + m.b * n.c, m.a * n.b + m.b * n.d,
                    m.c * n.a + m.d * n.c, m.c * n.b + m.d * n.d};
}
static inline matrix plus(matrix m, matrix n) {
    return (matrix){m.a + n.a, m.b + n.b, m.c + n.c, m.d + n.d};
}
static inline matrix minus(matrix m, matrix n) {
    return (matrix){m.a - n.a, m.b - n.b, m.c - n.c, m.d - n.d};
}
static inline matrix transpose(matrix m) { return (matrix){m.a, m.c, m.b, m.d}; }
static inline matrix inverse(matrix m) {
    lanes factor = 1 / (m.a * m.d - m.b * m.c);
    return (matrix){m.d * factor, -m.b * factor, -m.c * factor, m.a * factor};
}

/* The summed squared error of `blocks` blocks of trajectories, each of `length` steps. */
double summed_error(const start *starts, const step *steps, long blocks, long length) {
    double total = 0;
    for (long block = 0; block < blocks; block++) {
        const matrix F = starts[block].F, Q = starts[block].Q, R = starts[block].R;
        matrix P = starts[block].P;
        vector x = starts[block].x;
        lanes errors = {0};
        for (const step *now = steps + block * length, *end = now + length; now < end; now++) {
            x = apply(F, x);
            P = plus(times(times(F, P), transpose(F)), Q);
            matrix K = times(P, inverse(plus(P, R)));
            vector change = apply(K, (vector){now->z.a - x.a, now->z.b - x.b});
            x = (vector){x.a + change.a, x.b + change.b};
            P = minus(P, times(K, P));
            lanes a = x.a - now->truth.a, b = x.b - now->truth.b;
            errors += (a * a + b * b) * now->weight;
        }
        for (int lane = 0; lane < 16; lane++) total += errors[lane];
    }
    return total;
}
