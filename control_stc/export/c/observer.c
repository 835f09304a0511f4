/* The observer: the next estimate is F estimate + G u + L y + constant. */
#include "observer.h"
#include "tables.h"

void stc_observe(double estimate[], const double u[], const double y[])
{
    double next[STC_NSTATES];
    int i, k;

    for (i = 0; i < STC_NSTATES; i++) {
        double sum = observer_constant[i];
        for (k = 0; k < STC_NSTATES; k++) sum += observer_F[i][k] * estimate[k];
        for (k = 0; k < STC_NINPUTS; k++) sum += observer_G[i][k] * u[k];
        for (k = 0; k < STC_NOUTPUTS; k++) sum += observer_L[i][k] * y[k];
        next[i] = sum;
    }
    for (i = 0; i < STC_NSTATES; i++) estimate[i] = next[i];
}
