/* The ADC's inputs and the enable line. */
#ifndef SENSORS_H
#define SENSORS_H

#include <stdbool.h>
#include <stdint.h>

typedef struct {
    int32_t cell_ma, string_ma; /* positive when charging */
    int32_t cell_mv, string_mv;
    int16_t temperature_c; /* or CB_UNKNOWN_C */
} readings;

/* Returns a number made of the ADC's noise. */
uint16_t sensors_init(void);

/* While no current can flow, say so with at_rest: the current sensors' zeros then follow. */
readings sensors_read(bool at_rest);

bool sensors_enabled(void);

#endif
