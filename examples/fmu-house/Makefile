# An FMU is a zip with a description, and a library in a folder that is named after the system.
ifeq ($(OS),Windows_NT)
PYTHON ?= python
LIBRARY := x86_64-windows/house.dll
else
PYTHON ?= python3
MACHINE := $(subst arm64,aarch64,$(shell uname -m))
LIBRARY := $(MACHINE)-$(if $(filter Darwin,$(shell uname)),darwin/house.dylib,linux/house.so)
endif
BUILT := $(notdir $(LIBRARY))

house.fmu: house.c modelDescription.xml
	$(CC) -O2 -shared -fPIC -o $(BUILT) house.c
	$(PYTHON) -c "import zipfile; z = zipfile.ZipFile('$@', 'w'); z.write('modelDescription.xml'); z.write('$(BUILT)', 'binaries/$(LIBRARY)'); z.close()"
