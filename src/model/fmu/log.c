/* The logger of FMI 2 takes arguments as printf does, and Rust cannot define such a function. */
#include <stdarg.h>
#include <stdio.h>

/* The start of `Log` in log.rs. */
struct log {
    void (*keep)(void *log, int status, const char *category, const char *message);
};

void swarmfit_fmi2_logger(struct log *log, const char *instance, int status, const char *category,
                          const char *format, ...) {
    char message[2000];
    va_list arguments;
    (void)instance;
    if (status == 0 || !log || !format) return;
    va_start(arguments, format);
    if (vsnprintf(message, sizeof message, format, arguments) >= 0) log->keep(log, status, category, message);
    va_end(arguments);
}
