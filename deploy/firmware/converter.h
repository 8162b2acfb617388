/* One converter's power stage, its relays, and the metering of what it moves.
 *
 * A change of channel goes: power off, current gone, relays open, relays closed, power on, the
 * last three a third of the dead time apart. So two cells are never connected at once.
 */
#ifndef CB_CONVERTER_H
#define CB_CONVERTER_H

#include "board.h"

extern const cb_setting CB_OFF;

void cb_converter_init(cb_converter *c, const cb_config *config, uint8_t index, uint32_t now_ms);

/* Go as far towards the target as is safe now. ending is the Flow state to report on stopping. */
void cb_converter_drive(cb_converter *c, const cb_setting *target, uint8_t ending, uint32_t now_ms);

/* Report what has flowed since the last report, and begin a new span. */
void cb_converter_close_span(cb_converter *c, uint8_t state, uint32_t now_ms);

#endif
