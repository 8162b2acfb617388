/* The CAN controller, with a queue each way. It hears only standard data frames of one id. */
#ifndef CAN_H
#define CAN_H

#include <stdbool.h>
#include <stdint.h>

typedef struct {
    uint16_t id;
    uint8_t length;
    union {
        uint8_t bytes[8];
        uint32_t words[2];
    } data;
} can_frame;

/* Frames each way. At 1 Mbit/s, nine can arrive in one pass, and the controller holds three. */
#define CAN_QUEUE 16u

void can_init(uint16_t id);
bool can_read(can_frame *frame);

/* Queues eight bytes, or drops them if there is no room. */
void can_send(uint16_t id, const uint8_t *data);

/* Call every pass: hands queued frames to the controller. */
void can_flush(uint32_t now_ms);

void on_can(void);

#endif
