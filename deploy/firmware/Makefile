# make            build/libboard.a, the core, for this machine
# make CC=arm-none-eabi-gcc AR=arm-none-eabi-ar CFLAGS='-Os -mcpu=cortex-m0 -mthumb'
# make shared     build/libboard.so, which the tests load
# make image      build/stm32f072.bin and .elf; takes ADDRESS, BITRATE and CROSS

BUILD ?= build
CFLAGS ?= -Os
CROSS ?= arm-none-eabi-
ADDRESS ?= 0
BITRATE ?= 500000

FLAGS := -std=c99 -pedantic -Wall -Wextra -Wconversion -Werror -ffreestanding -ffunction-sections
SOURCES := board.c converter.c wire.c
HEADERS := $(wildcard *.h)

.PHONY: all shared image clean
all: $(BUILD)/libboard.a
shared: $(BUILD)/libboard.so

# Always built afresh, so that it never carries the last build's address.
image: | $(BUILD)
	$(CROSS)gcc $(FLAGS) -O2 -g -mcpu=cortex-m0 -mthumb -I. -DADDRESS=$(ADDRESS) -DBITRATE=$(BITRATE) \
		-nostdlib -Tstm32f072/link.ld -Wl,--gc-sections -o $(BUILD)/stm32f072.elf \
		$(SOURCES) $(sort $(wildcard stm32f072/*.c)) -lgcc
	$(CROSS)objcopy -O binary $(BUILD)/stm32f072.elf $(BUILD)/stm32f072.bin
	$(CROSS)size $(BUILD)/stm32f072.elf

$(BUILD)/libboard.a: $(SOURCES:%.c=$(BUILD)/%.o)
	rm -f $@
	$(AR) rcs $@ $^

$(BUILD)/libboard.so: $(SOURCES) $(HEADERS) | $(BUILD)
	$(CC) $(FLAGS) $(CFLAGS) -fPIC -shared -o $@ $(SOURCES)

$(BUILD)/%.o: %.c $(HEADERS) | $(BUILD)
	$(CC) $(FLAGS) $(CFLAGS) -c -o $@ $<

$(BUILD):
	mkdir -p $@

clean:
	rm -rf $(BUILD)
