/* The middle of a chain of two decays, with its derivatives. Flags give it the faults that derivatives.rs tries. */
#include "swarmfit.h"

#include <math.h>

#ifndef FACTOR_OF_K
#define FACTOR_OF_K 1
#endif
#ifndef LENGTH
#define LENGTH call->rows
#endif

/* The indices follow the order of asking, which is not that of the project. */
enum { U, C, K, A };

int swarmfit_abi_version(void) { return SWARMFIT_ABI_VERSION; }

int swarmfit_has_derivatives(void) { return 1; }

int swarmfit_create(swarmfit_setup *setup, void **instance) {
    swarmfit_condition(setup, "u");
    swarmfit_parameter(setup, "c");
    swarmfit_parameter(setup, "k");
    swarmfit_parameter(setup, "a");
    swarmfit_column(setup, "time");
    swarmfit_output(setup, "y");
    *instance = NULL;
    return SWARMFIT_OK;
}

int swarmfit_evaluate(void *instance, swarmfit_call *call) {
#ifdef EARLIER_HOST
    call->size = offsetof(swarmfit_call, wanted_count);
#endif
    double a = call->values[A], k = call->values[K], c = call->values[C], factor = a * k / (c - k);
    double *y = call->curve(call, 0, call->rows);
    double *by_a = swarmfit_derivative(call, 0, A, LENGTH), *by_k = swarmfit_derivative(call, 0, K, LENGTH);
#ifdef WITHOUT_C
    double *by_c = NULL;
#else
    double *by_c = swarmfit_derivative(call, 0, C, LENGTH);
#endif
    for (size_t row = 0; row < call->rows; row++) {
        double time = call->columns[0][row];
        y[row] = factor * (exp(-k * time) - exp(-c * time));
        if (by_a) by_a[row] = y[row] / a;
        if (by_k) by_k[row] = FACTOR_OF_K * (y[row] / k + y[row] / (c - k) - factor * time * exp(-k * time));
        if (by_c) by_c[row] = -y[row] / (c - k) + factor * time * exp(-c * time);
    }
    return SWARMFIT_OK;
}
