/* seiaphrf by the classical Runge-Kutta method, vectorised by hand over runs. */
#include <string.h>

#define WIDTH 8
#define STATES 8
typedef double lanes __attribute__((vector_size(WIDTH * sizeof(double))));
enum { S, E, I, P, A, H, R, F };
enum { BETA_P, L, SIGMA, RHO1, RHO2, GAMMA_A, GAMMA_I, GAMMA_R, DELTA_I, DELTA_P, DELTA_H, N };

static inline void slopes(const lanes *y, lanes beta, const double *p, lanes *k)
{
    lanes infections = (beta * (y[I] + p[L] * y[H]) + p[BETA_P] * y[P]) * y[S] * (1 / p[N]);
    k[S] = -infections;
    k[E] = infections - p[SIGMA] * y[E];
    k[I] = p[SIGMA] * p[RHO1] * y[E] - (p[GAMMA_A] + p[GAMMA_I] + p[DELTA_I]) * y[I];
    k[P] = p[SIGMA] * p[RHO2] * y[E] - (p[GAMMA_A] + p[GAMMA_I] + p[DELTA_P]) * y[P];
    k[A] = p[SIGMA] * (1 - p[RHO1] - p[RHO2]) * y[E];
    k[H] = p[GAMMA_A] * (y[I] + y[P]) - (p[GAMMA_R] + p[DELTA_H]) * y[H];
    k[R] = p[GAMMA_I] * (y[I] + y[P]) + p[GAMMA_R] * y[H];
    k[F] = p[DELTA_I] * y[I] + p[DELTA_P] * y[P] + p[DELTA_H] * y[H];
}

static inline void step(lanes *y, lanes beta, const double *p, double h)
{
    lanes k[STATES], sum[STATES], stage[STATES];
    slopes(y, beta, p, k);
    for (int i = 0; i < STATES; i++) sum[i] = k[i], stage[i] = y[i] + h / 2 * k[i];
    slopes(stage, beta, p, k);
    for (int i = 0; i < STATES; i++) sum[i] += 2 * k[i], stage[i] = y[i] + h / 2 * k[i];
    slopes(stage, beta, p, k);
    for (int i = 0; i < STATES; i++) sum[i] += 2 * k[i], stage[i] = y[i] + h * k[i];
    slopes(stage, beta, p, k);
    for (int i = 0; i < STATES; i++) y[i] += h / 6 * (sum[i] + k[i]);
}

/* GROUPS vectors advance together to hide latency; runs must be a multiple of GROUPS * WIDTH. */
void solve(int runs, int days, int steps_a_day, const double *restrict betas,
           const double *restrict p, const double *restrict initial, double *restrict out)
{
    for (int first = 0; first < runs; first += GROUPS * WIDTH) {
        lanes y[GROUPS][STATES], beta[GROUPS];
        memcpy(beta, betas + first, sizeof beta);
        for (int g = 0; g < GROUPS; g++)
            for (int i = 0; i < STATES; i++) y[g][i] = initial[i] + (lanes){0};
        for (int day = 0; day <= days; day++) {
            for (int n = 0; day && n < steps_a_day; n++)
                for (int g = 0; g < GROUPS; g++) step(y[g], beta[g], p, 1.0 / steps_a_day);
            for (int g = 0; g < GROUPS; g++)
                for (int lane = 0; lane < WIDTH; lane++)
                    out[(long)(first + g * WIDTH + lane) * (days + 1) + day] = y[g][I][lane];
        }
    }
}
