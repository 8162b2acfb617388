/* The portable core of an equalizer board: leases, freshness, interlock, dead time and reports.
 *
 * Fill in a cb_config, call cb_init once, cb_receive for each CAN frame and cb_poll every
 * millisecond, all from the same context. Feed the hardware watchdog only after cb_poll: a lease
 * cannot end in firmware that has hung. now_ms is any millisecond clock, and may wrap.
 *
 *     static cb_board board;
 *     static const cb_config config = {
 *         .port = {can_send, set_power, set_relay, refusal, current_flows, charge,
 *                  temperature_c, enabled},
 *         .address = 0, .converters = 1, .matrix_cells = {12},
 *         .report_period_ms = 100, .dead_time_ms = 30,
 *     };
 *
 *     if (!cb_init(&board, &config, random_tick(), millis())) halt();
 *     for (;;) {
 *         while (can_read(&frame)) cb_receive(&board, frame.id, frame.data, frame.length, millis());
 *         cb_poll(&board, millis());
 *         feed_watchdog();
 *     }
 */
#ifndef CB_BOARD_H
#define CB_BOARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "equalizer.h"

#define CB_CONVERTERS 16
#define CB_TRIP_C 85
#define CB_RESUME_C 75
#define CB_UNKNOWN_C INT16_MAX /* a failed sensor counts as hot */

/* The N + 5 relays of a switch matrix, as cb_port.relay numbers them. */
#define CB_POLARITY_RELAY(n) ((uint16_t)(n))     /* n from 1 to 4 */
#define CB_MATRIX_RELAY(n) ((uint16_t)(4 + (n))) /* n from 1 to N + 1 */

typedef struct {
    uint8_t direction; /* 0 is off, 1 forward, 2 reverse */
    uint8_t cell;
    uint8_t unit;
    uint16_t setpoint; /* mA, tens of Hz, or hundredths of a per cent; never 0 while on */
} cb_setting;

/* What your hardware provides. None of these may block. */
typedef struct {
    /* Queue a classic frame of 8 bytes; drop it if there is no room. */
    void (*send)(uint16_t id, const uint8_t *data);
    void (*power)(uint8_t converter, const cb_setting *setting);
    void (*relay)(uint8_t converter, uint16_t relay, bool closed);
    /* The fault bits that forbid this setting, or 0. Asked again at every renewal. */
    uint16_t (*refusal)(uint8_t converter, const cb_setting *setting);
    /* Measured, not remembered: relays wait for this, and it is how a stuck stage is noticed. */
    bool (*current_flows)(uint8_t converter);
    /* Running totals in mA x ms, which may wrap. */
    void (*charge)(uint8_t converter, uint32_t *source, uint32_t *sink);
    int16_t (*temperature_c)(void);
    bool (*enabled)(void);
} cb_port;

typedef struct {
    cb_port port;
    uint8_t address;                     /* 0 to 63 */
    uint8_t converters;                  /* 1 to 16 */
    uint8_t matrix_cells[CB_CONVERTERS]; /* 0 for a converter without a switch matrix */
    uint16_t report_period_ms;           /* well under the lease; 100 suits the default */
    uint16_t dead_time_ms;               /* three times the relays' slowest move, bounce included */
} cb_config;

/* The fields of the remaining types are private. */

typedef struct {
    bool in_force;
    cb_setting setting;
    uint16_t refusal;
    uint8_t counter;
    uint32_t began_ms, length_ms;
} cb_lease;

typedef struct {
    const cb_config *config;
    uint8_t index;
    cb_setting running; /* stays until the current has died away, so that all of it is reported */
    bool powered;
    uint8_t ending;
    uint8_t connected_cell;
    uint32_t stopped_ms, switched_ms;
    uint32_t span_began_ms, span_began_source, span_began_sink;
} cb_converter;

typedef struct {
    const cb_config *config;
    cb_lease leases[CB_CONVERTERS];
    cb_converter converters[CB_CONVERTERS];
    bool overheated;
    uint16_t tick, announced_running, announced_faults;
    uint32_t ticked_ms, reported_ms;
} cb_board;

/* The config must outlive the board, and every relay must be open. Give a random first_tick if you
 * can, so that a command from before a reset is unlikely to look fresh. False for a bad config. */
bool cb_init(cb_board *board, const cb_config *config, uint16_t first_tick, uint32_t now_ms);

/* For data frames with 11-bit identifiers only. */
void cb_receive(cb_board *board, uint16_t id, const uint8_t *data, size_t length, uint32_t now_ms);

/* Your own protection has acted: stop this converter, and report the faults as for a refusal. */
void cb_trip(cb_board *board, uint8_t converter, uint16_t faults, uint32_t now_ms);

void cb_poll(cb_board *board, uint32_t now_ms);

#endif
