/* The vector table, and what C needs before main and without a C library. */
#include <stddef.h>

#include "can.h"
#include "outputs.h"
#include "system.h"

extern uint32_t stack_top[], data_image[], data_start[], data_end[], bss_start[], bss_end[];

int main(void);

void on_reset(void)
{
    const uint32_t *from = data_image;
    for (uint32_t *to = data_start; to < data_end; to++) {
        *to = *from++;
    }
    for (uint32_t *to = bss_start; to < bss_end; to++) {
        *to = 0;
    }
    main();
    halt();
}

#define FIVE halt, halt, halt, halt, halt

/* Whatever is not expected halts: a fault, the crystal's failure (NMI), or a stray interrupt. */
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*exceptions[15])(void);
    void (*interrupts[32])(void);
} vectors = {
    stack_top,
    {on_reset, FIVE, FIVE, halt, halt, halt, on_tick},
    {FIVE, FIVE, FIVE, FIVE, FIVE, FIVE, on_can, halt},
};

/* The compiler calls these two for assignments of structures. */

void *memset(void *to, int byte, size_t size)
{
    while (size--) {
        ((uint8_t *)to)[size] = (uint8_t)byte;
    }
    return to;
}

void *memcpy(void *to, const void *from, size_t size)
{
    while (size--) {
        ((uint8_t *)to)[size] = ((const uint8_t *)from)[size];
    }
    return to;
}
