/* Frames to and from bytes, with the board's address and the CRC. */
#ifndef CB_WIRE_H
#define CB_WIRE_H

#include "board.h"

/* False unless this is an intact command for this board. */
bool cb_read_command(const cb_config *config, uint16_t id, const uint8_t *data, size_t length,
                     struct equalizer_command_t *command);
void cb_send_flow(const cb_config *config, const struct equalizer_flow_t *flow);
void cb_send_status(const cb_config *config, const struct equalizer_status_t *status);

#endif
