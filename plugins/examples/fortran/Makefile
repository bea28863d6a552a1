# swarmfit.f90 is beside this file, or in swarmfit's plugins/include.
VPATH = ../../include
FC = gfortran
FFLAGS ?= -O2 -Wall -Wno-unused-dummy-argument
SUFFIX := $(if $(filter Windows_NT,$(OS)),dll,$(if $(filter Darwin,$(shell uname)),dylib,so))
# Without -frecursive, gfortran makes large local arrays static, and threads would share them.
# With the second flag, an array that outgrows the stack is a crash and cannot overwrite other data.
STACK = -frecursive $(if $(filter so,$(SUFFIX)),-fstack-clash-protection)

libcooling.$(SUFFIX): swarmfit.f90 cooling.f90
	$(FC) $(FFLAGS) $(STACK) -shared -fPIC -o $@ $^
