/* The bridge and the relays. Only this file drives a pin of the power stage.
 *
 * It does not trust its callers: it halts rather than close the relays of two cells, move a relay
 * while the bridge switches, or start the bridge with no cell connected.
 */
#ifndef OUTPUTS_H
#define OUTPUTS_H

#include <stdbool.h>
#include <stdint.h>

#include "design.h"

/* Each diagonal conducts for duty / FULL_DUTY of a period, half a period after the other. */
#define FULL_DUTY (CLOCK_HZ / PWM_HZ / 2)
#define MOST_DUTY (FULL_DUTY * MOST_DUTY_PCT / 100)

void outputs_init(void);

void bridge_start(bool charge); /* at no duty */
void bridge_set(uint32_t duty);
void bridge_stop(void);
bool bridge_is_on(void);

/* Numbered as by CB_POLARITY_RELAY and CB_MATRIX_RELAY. */
void relay_set(uint16_t relay, bool closed);
bool relays_are_open(void);

/* Stops the bridge, then opens every relay, and waits for the watchdog. */
__attribute__((noreturn)) void halt(void);

#endif
