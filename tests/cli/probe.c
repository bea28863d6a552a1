/* A plugin that uses each part of the interface, and misbehaves as the option `mode` says. */
#include "swarmfit.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifndef VERSION
#define VERSION SWARMFIT_ABI_VERSION
#endif
#ifndef THREAD_SAFE
#define THREAD_SAFE 1
#endif

typedef struct {
    char mode[32];
    double gain;
    int slope, shape, flipped, offset, gas, time, y, x, sum, spare;
} probe;

static pthread_t first_thread;
static int has_thread;

static int is_on_another_thread(void) {
    if (!has_thread) first_thread = pthread_self(), has_thread = 1;
    return !pthread_equal(first_thread, pthread_self());
}

static int is(const probe *model, const char *mode) { return !strcmp(model->mode, mode); }

int swarmfit_abi_version(void) { return VERSION; }

int swarmfit_thread_safe(void) { return THREAD_SAFE; }

int swarmfit_create(swarmfit_setup *setup, void **instance) {
    probe model;
    snprintf(model.mode, sizeof model.mode, "%s", setup->text_option(setup, "mode", "rows"));
    if (is(&model, "refuse")) return setup->fail(setup, "no licence");
    if (is(&model, "one thread") && is_on_another_thread()) return setup->fail(setup, "a second thread");
    model.gain = setup->option(setup, "scale.gains.2", 1);
    model.slope = swarmfit_parameter(setup, "slope");
    model.shape = setup->find(setup, SWARMFIT_PARAMETER, "shape", 1, "line,square");
    model.flipped = setup->find(setup, SWARMFIT_PARAMETER, "flipped", 0, NULL);
    model.offset = swarmfit_condition(setup, "offset");
    model.gas = setup->find(setup, SWARMFIT_CONDITION, "gas", 0, "air,argon,helium");
    model.time = swarmfit_column(setup, "time");
    model.y = swarmfit_output(setup, "y");
    model.x = swarmfit_output(setup, "time");
    model.sum = swarmfit_output(setup, "sum");
    model.spare = swarmfit_output(setup, "spare");
    *instance = memcpy(malloc(sizeof model), &model, sizeof model);
    return SWARMFIT_OK;
}

#ifndef WITHOUT_EVALUATE
int swarmfit_evaluate(void *instance, swarmfit_call *call) {
    const probe *model = instance;
    const double *values = call->values;
#ifdef WITH_UNDEFINED
    extern void nowhere_defined(void);
    nowhere_defined();
#endif
    if (is(model, "one thread") && is_on_another_thread()) return call->fail(call, "a second thread");
    if (is(model, "fail") && values[model->slope] > 3) return call->fail(call, "too steep");
    if (is(model, "status")) return 7;
    if (is(model, "silent")) return SWARMFIT_OK;
    if (is(model, "chatty")) puts("progress");
    if (is(model, "index")) call->number(call, 99, 0);

    double slope = model->gain * values[model->slope];
    if (model->flipped >= 0 && values[model->flipped] == 1) slope = -slope;
    call->number(call, model->sum, slope + values[model->offset] + (model->gas < 0 ? 0 : 100 * values[model->gas]));
    call->curve(call, model->spare, 3)[2] = 0;

    size_t length = is(model, "own x") ? 2 : is(model, "short") ? call->rows - 1 : is(model, "huge") ? (size_t)-1 : call->rows;
    const double *x = call->columns[model->time];
    if (is(model, "own x")) x = memcpy(call->curve(call, model->x, 2), (double[]){-1, 10}, 2 * sizeof *x);
    double *y = call->curve(call, model->y, length);
    if (!y) return SWARMFIT_FAILED;
    for (size_t row = 0; row < length; row++) {
        y[row] = values[model->offset] + slope * x[row] * (values[model->shape] == 1 ? x[row] : 1);
    }
    return SWARMFIT_OK;
}
#endif

void swarmfit_destroy(void *instance) { free(instance); }
