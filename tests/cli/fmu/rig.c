/* An FMU of both versions and both kinds: a bouncing ball, a wall that follows an input, and a clock.
 * It refuses calls that the standard forbids, and a second instance in one copy of the library. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#ifdef NEIGHBOUR
int neighbour(void);
int (*uses_neighbour)(void) = neighbour;
#endif

enum { TIME, H, V, T, DH, DV, DT, E, K, T0, U, Y, UA, TICKS, N, ON, GEAR, FAULT, EULER, WARM, RESOURCE, SUM, Z, W, COUNT = W + 4 };
enum { OK, DISCARD = 2, ERROR };
enum { MADE = 1, INITIALISING = 2, EVENT = 4, CONTINUOUS = 8, STEPPING = 16, ENDED = 32 };
/* What FAULT does once K is above 5 and the time above 0.5. */
enum { SAYS = 1, CRASHES, HANGS, SAYS_IF_ASKED, TERMINATES, PRINTS, SAYS_LATE };
/* Or from the start: it rounds each step to tenths of a second, or takes only those. */
enum { ROUNDS_STEPS = SAYS_LATE + 1, REFUSES_STEPS };

typedef void Logger2(void *, const char *, int, const char *, const char *, ...);
typedef void Logger3(void *, int, const char *, const char *);
typedef struct { Logger2 *log; void *allocate, *free, *finished, *environment; } Callbacks;
typedef struct { double v[COUNT], resource; int mode, is_exchange, is_logging; void *environment; Logger2 *log2; Logger3 *log3; } Rig;

static int alive, made;

static int refuse(Rig *r, const char *why) {
    char text[200];
    snprintf(text, sizeof text, "%s, with #8# = %g", why, r->v[K]);
    if (r->log2) r->log2(r->environment, "rig", ERROR, "logStatusError", "%s, with #r%d# = %g", why, K, r->v[K]);
    else r->log3(r->environment, ERROR, "logStatusError", text);
    r->mode = ENDED;
    return ERROR;
}
#define ONLY_IN(modes) if (!(r->mode & (modes))) return refuse(r, __func__)
#define CHANGE(from, to) ONLY_IN(from); r->mode = to; return OK

static int reset(Rig *r) {
    double starts[COUNT] = {[H] = 1, [E] = 0.7, [K] = 1, [T0] = 300, [U] = 290, [N] = 1, [RESOURCE] = r->resource, [W] = 1, 2, 3, 4};
    memcpy(r->v, starts, sizeof starts);
    r->mode = MADE;
    return OK;
}

static Rig *make(Rig rig, const char *token, const char *file) {
    FILE *resource = fopen(file, "r");
    if (!resource || fscanf(resource, "%lf", &rig.resource) != 1) return refuse(&rig, file), NULL;
    fclose(resource);
    if (alive || (made && !strcmp(token, "once"))) return refuse(&rig, "one instance too many"), NULL;
    puts("a banner");
    alive = made = 1;
    reset(&rig);
    return memcpy(malloc(sizeof rig), &rig, sizeof rig);
}

static bool is_due(Rig *r, int fault) { return r->v[FAULT] == fault && r->v[K] > 5 && r->v[TIME] > 0.5; }

static int work_out(Rig *r) {
    double *v = r->v;
    if (is_due(r, CRASHES)) refuse(r, "the wall falls"), abort();
    if (is_due(r, PRINTS)) return puts("the wall cracks"), ERROR;
    while (is_due(r, HANGS)) sleep(1);
    if (is_due(r, SAYS_LATE)) return sleep(5), refuse(r, "the wall melts");
    if (is_due(r, SAYS_IF_ASKED) && !r->is_logging) return ERROR;
    if (is_due(r, SAYS) || is_due(r, SAYS_IF_ASKED)) return refuse(r, "the wall melts");
    v[DH] = v[V], v[DV] = -9.81, v[DT] = v[K] * (v[U] - v[T]) + v[ON] * v[N] * v[GEAR];
    v[Y] = 2 * v[U], v[UA] = 1 / v[K], v[Z] = v[H], v[SUM] = v[W] + 10 * v[W + 1] + 100 * v[W + 2] + 1000 * v[W + 3];
    return OK;
}

static double next_tick(Rig *r) { return 0.1 * (r->v[TICKS] + 1); }
static bool turns_warm(Rig *r) { return !r->v[WARM] && r->v[T] > 305; }

static void handle_events(Rig *r) {
    double *v = r->v;
    if (v[H] <= 0 && v[V] < 0) v[V] *= -v[E], v[H] = 1e-300;
    if (v[TIME] >= next_tick(r) - (r->is_exchange ? 0 : 1e-9)) v[TICKS]++;
    if (turns_warm(r)) v[WARM] = 1;
}

static int put(Rig *r, unsigned at, double value) {
    ONLY_IN(at == U ? ~(MADE | ENDED) : at == GEAR ? INITIALISING | EVENT | STEPPING : MADE | INITIALISING);
    r->v[at] = value;
    return OK;
}

static int finish_initialising(Rig *r) {
    r->v[T] = r->v[T0];
    CHANGE(INITIALISING, r->is_exchange ? EVENT : STEPPING);
}

/* Exact while the inputs are held, or else one step of Euler's method for the wall. */
static int step(Rig *r, double time, double length) {
    double *v = r->v, left = length;
    ONLY_IN(STEPPING);
    if (fabs(time - v[TIME]) > 1e-9 || length <= 0) return refuse(r, "the step does not follow the last");
    if (work_out(r)) return ERROR;
    double taken = v[FAULT] >= ROUNDS_STEPS ? round(10 * length) / 10 : length;
    if (v[FAULT] == REFUSES_STEPS && fabs(taken - length) > 1e-9) return refuse(r, "the step is no multiple of 0.1");
    v[T] += v[DT] * (v[EULER] ? taken : -expm1(-v[K] * taken) / v[K]);
    for (int bounce = 0; bounce < 50 && left > 0; bounce++) {
        double fall = (v[V] + sqrt(v[V] * v[V] + 2 * 9.81 * v[H])) / 9.81, flight = fmin(fall, left);
        v[H] = flight == fall ? 0 : v[H] + flight * (v[V] - 9.81 / 2 * flight);
        v[V] -= 9.81 * flight, left -= flight;
        handle_events(r);
    }
    for (v[TIME] = time + length; v[TIME] >= next_tick(r) - 1e-9;) handle_events(r);
    return OK;
}

#define COPY(to, from) for (size_t i = 0; i < count; i++) to = from; return OK
#define COMMON(p, rates) \
    void p##FreeInstance(Rig *r) { free(r), alive = 0; } \
    int p##Reset(Rig *r) { return reset(r); } \
    int p##Terminate(Rig *r) { CHANGE(EVENT | CONTINUOUS | STEPPING, ENDED); } \
    int p##ExitInitializationMode(Rig *r) { return finish_initialising(r); } \
    int p##EnterEventMode(Rig *r) { CHANGE(CONTINUOUS, EVENT); } \
    int p##EnterContinuousTimeMode(Rig *r) { CHANGE(EVENT, CONTINUOUS); } \
    int p##SetTime(Rig *r, double time) { ONLY_IN(EVENT | CONTINUOUS); r->v[TIME] = time; return OK; } \
    int p##SetContinuousStates(Rig *r, const double *x, size_t count) { ONLY_IN(CONTINUOUS); COPY(r->v[H + i], x[i]); } \
    int p##GetContinuousStates(Rig *r, double *x, size_t count) { COPY(x[i], r->v[H + i]); } \
    int p##GetNominalsOfContinuousStates(Rig *r, double *x, size_t count) { COPY(x[i], 1); } \
    int p##GetEventIndicators(Rig *r, double *x, size_t count) { COPY(x[i], r->v[H]); } \
    int rates(Rig *r, double *x, size_t count) { if (work_out(r)) return ERROR; COPY(x[i], r->v[DH + i]); }
COMMON(fmi2, fmi2GetDerivatives)
COMMON(fmi3, fmi3GetContinuousStateDerivatives)

#define ACCESS(get, set, type) \
    int get(Rig *r, const unsigned *at, size_t count, type *x) { \
        if (work_out(r)) return ERROR; \
        for (size_t i = 0; i < count; i++) \
            for (int j = 0; j < (at[i] == W ? 4 : 1); j++) *x++ = r->v[at[i] + j]; \
        return OK; \
    } \
    int set(Rig *r, const unsigned *at, size_t count, const type *x) { \
        for (size_t i = 0; i < count; i++) \
            for (int j = 0; j < (at[i] == W ? 4 : 1); j++) if (put(r, at[i] + j, *x++)) return ERROR; \
        return OK; \
    }
ACCESS(fmi2GetReal, fmi2SetReal, double)
ACCESS(fmi2GetInteger, fmi2SetInteger, int)
ACCESS(fmi2GetBoolean, fmi2SetBoolean, int)
ACCESS(fmi3GetFloat64, fmi3SetFloat64, double)
ACCESS(fmi3GetInt32, fmi3SetInt32, int32_t)
ACCESS(fmi3GetInt64, fmi3SetInt64, int64_t)
ACCESS(fmi3GetBoolean, fmi3SetBoolean, bool)

Rig *fmi2Instantiate(const char *name, int kind, const char *token, const char *uri, const Callbacks *c, int visible, int logging) {
    char file[4096], *to = file;
    uri += strlen("file://");
    if (uri[2] == ':') uri++; /* A drive letter has no slash before it. */
    for (; *uri; uri++, to++)
        if (*uri == '%') sscanf(uri + 1, "%2hhx", to), uri += 2; else *to = *uri;
    strcpy(to, "/number.txt");
    return make((Rig){.is_exchange = !kind, .is_logging = logging, .environment = c->environment, .log2 = c->log}, token, file);
}
int fmi2SetupExperiment(Rig *r, int has_tolerance, double tolerance, double start) { r->v[TIME] = start; CHANGE(MADE, MADE); }
int fmi2EnterInitializationMode(Rig *r) { CHANGE(MADE, INITIALISING); }
int fmi2NewDiscreteStates(Rig *r, void *event) {
    struct { int more, ends, nominals, states, has_next; double next; } *info = event;
    handle_events(r);
    info->more = info->nominals = 0, info->ends = is_due(r, TERMINATES), info->states = info->has_next = 1, info->next = next_tick(r);
    CHANGE(EVENT, EVENT);
}
int fmi2CompletedIntegratorStep(Rig *r, int final, int *event, int *ends) { *event = turns_warm(r), *ends = 0; CHANGE(CONTINUOUS, CONTINUOUS); }
int fmi2DoStep(Rig *r, double time, double length) { return step(r, time, length) ? ERROR : is_due(r, TERMINATES) ? DISCARD : OK; }
int fmi2GetBooleanStatus(Rig *r, int kind, int *ends) { return *ends = 1, OK; }
int fmi2GetRealStatus(Rig *r, int kind, double *time) { return *time = r->v[TIME], OK; }

static Rig *make3(const char *token, const char *folder, bool is_exchange, bool logging, void *environment, Logger3 *log) {
    char file[4096];
    snprintf(file, sizeof file, "%s%snumber.txt", folder, folder[strlen(folder) - 1] == '/' ? "" : "/");
    return make((Rig){.is_exchange = is_exchange, .is_logging = logging, .environment = environment, .log3 = log}, token, file);
}
Rig *fmi3InstantiateModelExchange(const char *name, const char *token, const char *folder, bool visible, bool logging, void *environment, Logger3 *log) {
    return make3(token, folder, true, logging, environment, log);
}
Rig *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *folder, bool visible, bool logging, bool events, bool early,
                                 const unsigned *intermediate, size_t count, void *environment, Logger3 *log) {
    return make3(token, folder, false, logging, environment, log);
}
int fmi3EnterInitializationMode(Rig *r, bool has_tolerance, double tolerance, double start) { r->v[TIME] = start; CHANGE(MADE, INITIALISING); }
int fmi3UpdateDiscreteStates(Rig *r, bool *more, bool *ends, bool *nominals, bool *states, bool *has_next, double *next) {
    handle_events(r);
    *more = *nominals = false, *ends = is_due(r, TERMINATES), *states = *has_next = true, *next = next_tick(r);
    CHANGE(EVENT, EVENT);
}
int fmi3CompletedIntegratorStep(Rig *r, bool final, bool *event, bool *ends) { *event = turns_warm(r), *ends = false; CHANGE(CONTINUOUS, CONTINUOUS); }
int fmi3DoStep(Rig *r, double time, double length, bool final, bool *event, bool *ends, bool *early, double *reached) {
    int status = step(r, time, length);
    *event = *early = false, *ends = is_due(r, TERMINATES), *reached = r->v[TIME];
    return status;
}
