/* A room and its wall, as an FMU of FMI 3 for model exchange. A modelling tool exports the like of this.
 * It has only the functions that a model with no events needs. */
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

/* The value references of modelDescription.xml. */
enum { TIME, T_INT, TW, RATE_INT, RATE_W, T_EXT, P_HEA, I_SOL, RO, RI, CW, CI, AI, TI0, TW0, COUNT };
enum { OK = 0, ERROR = 3 };

typedef void Logger(void *environment, int status, const char *category, const char *message);
typedef struct {
    double v[COUNT];
    void *environment;
    Logger *log;
} House;

static void work_out_rates(double *v) {
    double into_room = (v[TW] - v[T_INT]) / v[RI];
    v[RATE_INT] = (into_room + v[P_HEA] + v[AI] * v[I_SOL]) / v[CI];
    v[RATE_W] = ((v[T_EXT] - v[TW]) / v[RO] - into_room) / v[CW];
}

House *fmi3InstantiateModelExchange(const char *name, const char *token, const char *resources, bool visible,
                                    bool logging, void *environment, Logger *log) {
    House *house = malloc(sizeof *house);
    if (house)
        *house = (House){{[RO] = 0.01, [RI] = 0.001, [CW] = 1e7, [CI] = 1e6, [TI0] = 20, [TW0] = 20}, environment, log};
    return house;
}

void fmi3FreeInstance(House *house) { free(house); }

int fmi3EnterInitializationMode(House *house, bool has_tolerance, double tolerance, double start, bool has_stop,
                                double stop) {
    house->v[TIME] = start;
    return OK;
}

int fmi3ExitInitializationMode(House *house) {
    double *v = house->v;
    if (v[RO] <= 0 || v[RI] <= 0 || v[CW] <= 0 || v[CI] <= 0) {
        house->log(house->environment, ERROR, "logStatusError", "Resistances and capacities must be above 0.");
        return ERROR;
    }
    v[T_INT] = v[TI0];
    v[TW] = v[TW0];
    return OK;
}

int fmi3SetFloat64(House *house, const unsigned *references, size_t count, const double *values, size_t length) {
    for (size_t i = 0; i < count; i++) house->v[references[i]] = values[i];
    return OK;
}

int fmi3GetFloat64(House *house, const unsigned *references, size_t count, double *values, size_t length) {
    work_out_rates(house->v);
    for (size_t i = 0; i < count; i++) values[i] = house->v[references[i]];
    return OK;
}

int fmi3SetTime(House *house, double time) {
    house->v[TIME] = time;
    return OK;
}

int fmi3SetContinuousStates(House *house, const double *states, size_t count) {
    memcpy(house->v + T_INT, states, count * sizeof *states);
    return OK;
}

int fmi3GetContinuousStates(House *house, double *states, size_t count) {
    memcpy(states, house->v + T_INT, count * sizeof *states);
    return OK;
}

int fmi3GetContinuousStateDerivatives(House *house, double *rates, size_t count) {
    work_out_rates(house->v);
    memcpy(rates, house->v + RATE_INT, count * sizeof *rates);
    return OK;
}

int fmi3GetNominalsOfContinuousStates(House *house, double *nominals, size_t count) {
    for (size_t i = 0; i < count; i++) nominals[i] = 20;
    return OK;
}

int fmi3UpdateDiscreteStates(House *house, bool *more, bool *ends, bool *new_nominals, bool *new_states,
                             bool *has_next_time, double *next_time) {
    *more = *ends = *new_nominals = *new_states = *has_next_time = false;
    return OK;
}

int fmi3CompletedIntegratorStep(House *house, bool is_final, bool *wants_event, bool *ends) {
    *wants_event = *ends = false;
    return OK;
}

int fmi3EnterEventMode(House *house) { return OK; }
int fmi3EnterContinuousTimeMode(House *house) { return OK; }
int fmi3Terminate(House *house) { return OK; }
