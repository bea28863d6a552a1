/* The calls that swarmfit makes to an FMU of FMI 2, made again from C.
 * As a library it stands in for the FMU named by LIBRARY, and writes each call to the file named by CALLS.
 * As a program, `calls GUID REPEATS RESULT RESOURCES` replays that file, and writes the processor seconds of one. */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define FUNCTIONS(X) \
    X(Instantiate) X(SetupExperiment) X(EnterInitializationMode) X(ExitInitializationMode) X(Terminate) X(SetReal) \
    X(GetReal) X(DoStep) X(SetTime) X(SetContinuousStates) X(GetContinuousStates) X(GetDerivatives) \
    X(GetNominalsOfContinuousStates) X(NewDiscreteStates) X(EnterContinuousTimeMode) X(CompletedIntegratorStep) \
    X(FreeInstance)
#define ENUMERATE(name) name,
#define NAME(name) "fmi2" #name,
enum { FUNCTIONS(ENUMERATE) COUNT };
enum { WIDEST = 8 };
typedef struct { int function, count; unsigned references[WIDEST]; double values[WIDEST]; } Call;

static void *real[COUNT];

static void load(void) {
    const char *names[] = {FUNCTIONS(NAME)};
    void *library = dlopen(getenv("LIBRARY"), RTLD_NOW | RTLD_DEEPBIND);
    for (int i = 0; i < COUNT; i++) real[i] = dlsym(library, names[i]);
}

typedef void *Make(const char *, int, const char *, const char *, const void *, int, int);
#define REAL(name, ...) ((int (*)(void *, ##__VA_ARGS__))real[name])

static int perform(void *fmu, const Call *call, void *into) {
    const double *v = call->values;
    size_t count = call->count;
    switch (call->function) {
    case SetupExperiment: return REAL(SetupExperiment, int, double, double, int, double)(fmu, 1, v[0], v[1], 1, v[2]);
    case SetReal: return REAL(SetReal, const unsigned *, size_t, const double *)(fmu, call->references, count, v);
    case GetReal: return REAL(GetReal, const unsigned *, size_t, void *)(fmu, call->references, count, into);
    case DoStep: return REAL(DoStep, double, double, int)(fmu, v[0], v[1], 1);
    case SetTime: return REAL(SetTime, double)(fmu, v[0]);
    case SetContinuousStates: return REAL(SetContinuousStates, const double *, size_t)(fmu, v, count);
    case GetContinuousStates: case GetDerivatives: case GetNominalsOfContinuousStates:
        return REAL(call->function, void *, size_t)(fmu, into, count);
    case NewDiscreteStates: return REAL(NewDiscreteStates, void *)(fmu, into);
    case CompletedIntegratorStep: return REAL(CompletedIntegratorStep, int, int *, int *)(fmu, 1, into, (int *)into + 1);
    default: return REAL(call->function)(fmu);
    }
}

#ifdef RECORD
static FILE *file;

static int pass(void *fmu, int function, size_t count, const unsigned *references, const double *values, void *into) {
    Call call = {function, count};
    if (count > WIDEST) abort();
    for (size_t i = 0; i < count; i++) call.references[i] = references ? references[i] : 0, call.values[i] = values ? values[i] : 0;
    fwrite(&call, sizeof call, 1, file);
    return perform(fmu, &call, into);
}

void *fmi2Instantiate(const char *name, int kind, const char *guid, const char *resources, const void *callbacks) {
    load();
    file = fopen(getenv("CALLS"), "w");
    fwrite(&(Call){Instantiate, kind}, sizeof(Call), 1, file);
    return ((Make *)real[Instantiate])(name, kind, guid, resources, callbacks, 0, 0);
}
void fmi2FreeInstance(void *fmu) { REAL(FreeInstance)(fmu); }
int fmi2Terminate(void *fmu) { return pass(fmu, Terminate, 0, 0, 0, 0) | fclose(file); }
#define PLAIN(name) int fmi2##name(void *fmu) { return pass(fmu, name, 0, 0, 0, 0); }
#define GETTER(name) int fmi2##name(void *fmu, double *into, size_t count) { return pass(fmu, name, count, 0, 0, into); }
PLAIN(EnterInitializationMode) PLAIN(ExitInitializationMode) PLAIN(EnterContinuousTimeMode)
GETTER(GetContinuousStates) GETTER(GetDerivatives) GETTER(GetNominalsOfContinuousStates)
int fmi2SetupExperiment(void *fmu, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
    return pass(fmu, SetupExperiment, 3, 0, (double[]){tolerance, start, stop}, 0);
}
int fmi2SetReal(void *fmu, const unsigned *at, size_t count, const double *values) { return pass(fmu, SetReal, count, at, values, 0); }
int fmi2GetReal(void *fmu, const unsigned *at, size_t count, double *into) { return pass(fmu, GetReal, count, at, 0, into); }
int fmi2DoStep(void *fmu, double time, double step) { return pass(fmu, DoStep, 2, 0, (double[]){time, step}, 0); }
int fmi2SetTime(void *fmu, double time) { return pass(fmu, SetTime, 1, 0, &time, 0); }
int fmi2SetContinuousStates(void *fmu, const double *states, size_t count) { return pass(fmu, SetContinuousStates, count, 0, states, 0); }
int fmi2NewDiscreteStates(void *fmu, void *info) { return pass(fmu, NewDiscreteStates, 0, 0, 0, info); }
int fmi2CompletedIntegratorStep(void *fmu, int is_final, int *event, int *ends) {
    int flags[2], status = pass(fmu, CompletedIntegratorStep, 0, 0, 0, flags);
    *event = flags[0], *ends = flags[1];
    return status;
}
#else
static void ignore(void) {}

int main(int count, char **arguments) {
    enum { MOST_CALLS = 1000000 };
    void *callbacks[] = {ignore, calloc, free, NULL, NULL};
    Call *calls = malloc(MOST_CALLS * sizeof *calls);
    size_t length = fread(calls, sizeof *calls, MOST_CALLS, fopen(getenv("CALLS"), "r"));
    int repeats = atoi(arguments[2]);
    double into[WIDEST];
    if (length == MOST_CALLS) return 1;
    load();
    clock_t start = clock();
    for (int repeat = 0; repeat < repeats; repeat++) {
        void *fmu = ((Make *)real[Instantiate])("replay", calls->count, arguments[1], arguments[4], callbacks, 0, 0);
        for (size_t i = 1; i < length; i++)
            if (perform(fmu, calls + i, into) > 1) return 1;
        REAL(FreeInstance)(fmu);
    }
    fprintf(fopen(arguments[3], "w"), "%g %zu\n", (double)(clock() - start) / CLOCKS_PER_SEC / repeats, length);
}
#endif
