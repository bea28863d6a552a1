# swarmfit.h is beside this file, or in swarmfit's plugins/include.
VPATH = ../../include
CFLAGS ?= -O2 -Wall -Wextra
SUFFIX := $(if $(filter Windows_NT,$(OS)),dll,$(if $(filter Darwin,$(shell uname)),dylib,so))

libcooling.$(SUFFIX): cooling.c swarmfit.h
	$(CC) $(CFLAGS) -I$(VPATH) -shared -fPIC -o $@ cooling.c -lm
