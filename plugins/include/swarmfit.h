/* The interface between swarmfit and a compiled model. C99 or C++. MIT OR Apache-2.0.
 *
 * A plugin is a shared library that defines the functions at the end of this file. swarmfit makes
 * one instance for each worker. There the plugin asks for what it needs by name, and gets back
 * indices. In each call it reads arrays at those indices, and writes into swarmfit's buffers.
 *
 * Later releases only add fields at the end of the two structs, and new optional functions. A
 * plugin that uses such a field compares its offset with `size` first. All text is UTF-8. */
#ifndef SWARMFIT_H
#define SWARMFIT_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#define SWARMFIT_ABI_VERSION 1

/* What swarmfit_create and swarmfit_evaluate return. */
enum {
    SWARMFIT_OK = 0,
    SWARMFIT_FAILED = 1,  /* these values give no result; the search goes on */
    SWARMFIT_MISMATCH = 2 /* the project does not fit the model; other values will not help */
};

/* The kinds of name. */
enum {
    SWARMFIT_PARAMETER = 0, /* an index into `values` */
    SWARMFIT_CONDITION = 1, /* an index into `values` */
    SWARMFIT_COLUMN = 2,    /* an index into `columns` */
    SWARMFIT_OUTPUT = 3     /* an index for `number` and `curve` */
};

/* Valid during swarmfit_create, as is all text that it returns. Pass it to its own functions. */
typedef struct swarmfit_setup swarmfit_setup;
struct swarmfit_setup {
    size_t size;
    void *host; /* private */
    size_t parameter_count;
    size_t experiment_count;

    /* The index of a name, or -1. If a required name is missing, swarmfit tells the user and never
     * calls swarmfit_evaluate, so there is no need to check. An optional condition or column that
     * only some experiments have is NaN or NULL in the others. Naming an output declares it.
     *
     * `choices` is NULL for a number; true and false are 1 and 0. For text it lists the words that
     * the plugin knows, as in "laminar,turbulent", and the value is the word's position, from 0. */
    int (*find)(swarmfit_setup *, int kind, const char *name, int required, const char *choices);

    /* The parameters' names in file order, from 0; NULL beyond the last. */
    const char *(*parameter_name)(swarmfit_setup *, size_t position);

    /* An entry of `options`, or `fallback` if there is none. Nested entries are named like
     * "grid.cells" and "weights.1". An option that the plugin never asks for is an error. */
    double (*option)(swarmfit_setup *, const char *name, double fallback);
    const char *(*text_option)(swarmfit_setup *, const char *name, const char *fallback);

    /* Says why there can be no instance. Copies the message, and returns SWARMFIT_FAILED. */
    int (*fail)(swarmfit_setup *, const char *message);
};

/* One candidate on one experiment. Valid during swarmfit_evaluate. */
typedef struct swarmfit_call swarmfit_call;
struct swarmfit_call {
    size_t size;
    void *host;        /* private */
    size_t experiment; /* from 0. Its columns never change, so the plugin may keep work on them */
    size_t rows;       /* the length of each column */
    size_t value_count;
    size_t column_count;
    const double *values;         /* parameters and conditions, in the order of asking */
    const double *const *columns; /* NaN is a gap */

    /* Returns a number. */
    void (*number)(swarmfit_call *, int output, double value);

    /* Returns a curve: lends a buffer to fill before the call ends. Its length is `rows`, or any
     * if the plugin also returns a curve with the name of the experiment's x column. The buffer is
     * NULL, and the call has failed, if the index is wrong or the length is above 100,000,000. */
    double *(*curve)(swarmfit_call *, int output, size_t length);

    /* Says why there is no result. Copies the message, and returns SWARMFIT_FAILED. */
    int (*fail)(swarmfit_call *, const char *message);

    /* Earlier releases lack the fields below. swarmfit_wants and swarmfit_derivative check for that. */

    /* The parameters by which derivatives are wanted, as indices into `values`. Most calls want none. */
    size_t wanted_count;
    const int *wanted;

    /* Returns the derivative of an output by one entry of `values`, with all others held: lends a
     * buffer to fill before the call ends. Return the output first. `length` is its length, or 1 for
     * a number, and any other fails the call. The buffer is NULL then, and if this derivative is not
     * wanted. One that is wanted and left out is taken by differences. */
    double *(*derivative)(swarmfit_call *, int output, int parameter, size_t length);
};

/* 1 if this call wants derivatives by this parameter. */
static inline int swarmfit_wants(const swarmfit_call *call, int parameter) {
    if (call->size <= offsetof(swarmfit_call, derivative)) return 0;
    for (size_t place = 0; place < call->wanted_count; place++) {
        if (call->wanted[place] == parameter) return 1;
    }
    return 0;
}

/* `derivative`, in a form that is safe under every release. */
static inline double *swarmfit_derivative(swarmfit_call *call, int output, int parameter, size_t length) {
    return swarmfit_wants(call, parameter) ? call->derivative(call, output, parameter, length) : NULL;
}

/* Short forms of `find`, for required numbers and for outputs. */
static inline int swarmfit_parameter(swarmfit_setup *setup, const char *name) {
    return setup->find(setup, SWARMFIT_PARAMETER, name, 1, NULL);
}
static inline int swarmfit_condition(swarmfit_setup *setup, const char *name) {
    return setup->find(setup, SWARMFIT_CONDITION, name, 1, NULL);
}
static inline int swarmfit_column(swarmfit_setup *setup, const char *name) {
    return setup->find(setup, SWARMFIT_COLUMN, name, 1, NULL);
}
static inline int swarmfit_output(swarmfit_setup *setup, const char *name) {
    return setup->find(setup, SWARMFIT_OUTPUT, name, 1, NULL);
}

#ifdef _WIN32
#define SWARMFIT_EXPORT __declspec(dllexport)
#else
#define SWARMFIT_EXPORT __attribute__((visibility("default")))
#endif

/* Required. Return SWARMFIT_ABI_VERSION. */
SWARMFIT_EXPORT int swarmfit_abi_version(void);

/* Required. Makes an instance, which stays on this thread. Others may run at the same time. */
SWARMFIT_EXPORT int swarmfit_create(swarmfit_setup *setup, void **instance);

/* Required. Runs the model once. No C++ exception may leave it. */
SWARMFIT_EXPORT int swarmfit_evaluate(void *instance, swarmfit_call *call);

/* Optional. Frees an instance for which swarmfit_create returned SWARMFIT_OK. */
SWARMFIT_EXPORT void swarmfit_destroy(void *instance);

/* Optional. Return 0 if the plugin has global state, such as static variables or COMMON blocks.
 * It is then never called from two threads: each worker gets a process of its own. */
SWARMFIT_EXPORT int swarmfit_thread_safe(void);

/* Optional. Return 1 if swarmfit_evaluate can give derivatives. Otherwise no call wants any. */
SWARMFIT_EXPORT int swarmfit_has_derivatives(void);

#ifdef __cplusplus
}
#endif
#endif
