/* Newton's law of cooling: temperature = ambient + (initial - ambient) exp(-time / tau). */
#include "swarmfit.h"

#include <math.h>
#include <stdlib.h>

/* Names are looked up once, and each call uses these indices. */
typedef struct {
    int initial, tau, ambient, time, temperature;
} cooling;

int swarmfit_abi_version(void) { return SWARMFIT_ABI_VERSION; }

int swarmfit_create(swarmfit_setup *setup, void **instance) {
    cooling *model = malloc(sizeof *model);
    if (!model) return setup->fail(setup, "out of memory");
    model->initial = swarmfit_parameter(setup, "initial");
    model->tau = swarmfit_parameter(setup, "tau");
    model->ambient = swarmfit_condition(setup, "ambient");
    model->time = swarmfit_column(setup, "time");
    model->temperature = swarmfit_output(setup, "temperature");
    *instance = model;
    return SWARMFIT_OK;
}

int swarmfit_evaluate(void *instance, swarmfit_call *call) {
    const cooling *model = instance;
    double initial = call->values[model->initial];
    double tau = call->values[model->tau];
    double ambient = call->values[model->ambient];
    if (tau <= 0) return call->fail(call, "tau must be above 0");

    const double *time = call->columns[model->time];
    double *temperature = call->curve(call, model->temperature, call->rows);
    if (!temperature) return SWARMFIT_FAILED;
    for (size_t row = 0; row < call->rows; row++) {
        temperature[row] = ambient + (initial - ambient) * exp(-time[row] / tau);
    }
    return SWARMFIT_OK;
}

void swarmfit_destroy(void *instance) { free(instance); }
