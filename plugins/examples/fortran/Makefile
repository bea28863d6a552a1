# swarmfit.f90 is beside this file, or in swarmfit's plugins/include.
VPATH = ../../include
FC = gfortran
FFLAGS ?= -O2 -Wall -Wno-unused-dummy-argument
SUFFIX := $(if $(filter Darwin,$(shell uname)),dylib,so)

libcooling.$(SUFFIX): swarmfit.f90 cooling.f90
	$(FC) $(FFLAGS) -shared -fPIC -o $@ $^
