/* The clock, the millisecond tick and the watchdog. */
#ifndef SYSTEM_H
#define SYSTEM_H

#include <stdint.h>

/* Starts the watchdog first, which then bounds every wait for hardware. */
void system_init(void);

/* Feeds the watchdog and sleeps until the next tick. Returns the time in milliseconds. */
uint32_t system_next_ms(void);

void on_tick(void);

#endif
