# make                                  build/libboard.a for this machine
# make CC=arm-none-eabi-gcc AR=arm-none-eabi-ar CFLAGS='-Os -mcpu=cortex-m0 -mthumb'
# make shared                           build/libboard.so, which the tests load
#
# PYTHON must have cantools, which generates the codec from the DBC.

PYTHON ?= $(firstword $(wildcard ../../.venv/bin/python) python3)
BUILD ?= build
CFLAGS ?= -Os

DBC := ../../drivers/equalizer/equalizer.dbc
FLAGS := -std=c99 -pedantic -Wall -Wextra -Werror -ffunction-sections -I$(BUILD)
SOURCES := board.c converter.c wire.c $(BUILD)/equalizer.c
HEADERS := board.h converter.h wire.h $(BUILD)/equalizer.h
OBJECTS := $(addprefix $(BUILD)/,$(notdir $(SOURCES:.c=.o)))

.PHONY: all shared clean
all: $(BUILD)/libboard.a
shared: $(BUILD)/libboard.so

$(BUILD)/libboard.a: $(OBJECTS)
	$(AR) rcs $@ $^

$(BUILD)/libboard.so: $(SOURCES) $(HEADERS)
	$(CC) $(FLAGS) $(CFLAGS) -fPIC -shared -o $@ $(SOURCES)

$(BUILD)/%.o: %.c $(HEADERS)
	$(CC) $(FLAGS) -Wconversion $(CFLAGS) -c -o $@ $<

$(BUILD)/equalizer.o: $(BUILD)/equalizer.c
	$(CC) $(FLAGS) $(CFLAGS) -c -o $@ $<

$(BUILD)/equalizer.c: $(BUILD)/equalizer.h ;
$(BUILD)/equalizer.h: $(DBC)
	$(PYTHON) -m cantools generate_c_source --no-floating-point-numbers -o $(BUILD) $<

clean:
	rm -rf $(BUILD)
