/* A plugin with its minimum at x = 0.3. Each call runs the statement HABIT, which the test defines. */
#define _GNU_SOURCE
#include "swarmfit.h"

#ifdef __linux__
#include <sched.h>
#endif
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static int x_index, cost_index;

/* As a Lua that is linked into the plugin would define it. */
#ifdef OWN_LUA
int lua_gettop(void *state) { return state ? 0 : 42; }
#endif

int recurse(int depth) {
    volatile char room[1024] = {1};
    return depth < 0 ? 0 : recurse(depth + 1) + room[0];
}

#ifdef __linux__
/* Appends the node, and the processors that the calling thread may use, to the file `processors`. */
void note_processors(void) {
    cpu_set_t set;
    FILE *file = fopen("processors", "a");
    fputs(getenv("SLURMD_NODENAME") ? getenv("SLURMD_NODENAME") : "here", file);
    sched_getaffinity(0, sizeof set, &set);
    for (int number = 0; number < CPU_SETSIZE; number++) {
        if (CPU_ISSET(number, &set)) fprintf(file, " %d", number);
    }
    fputs("\n", file);
    fclose(file);
}
#endif

int swarmfit_abi_version(void) { return SWARMFIT_ABI_VERSION; }

int swarmfit_create(swarmfit_setup *setup, void **instance) {
    x_index = swarmfit_parameter(setup, "x");
    cost_index = swarmfit_output(setup, "cost");
    return SWARMFIT_OK;
}

int swarmfit_evaluate(void *instance, swarmfit_call *call) {
    double x = call->values[x_index];
    HABIT;
    call->number(call, cost_index, (x - 0.3) * (x - 0.3));
    return SWARMFIT_OK;
}
