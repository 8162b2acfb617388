/* One bidirectional converter behind a relay matrix: the core's port, and the main loop. */
#include "board.h"
#include "can.h"
#include "outputs.h"
#include "regulator.h"
#include "sensors.h"
#include "system.h"

#if ADDRESS < 0 || ADDRESS > 63
#error "ADDRESS must be from 0 to 63"
#endif

#define FAULT(name) EQUALIZER_STATUS_FAULTS_##name##_CHOICE
#define OVERLOAD_PCT 110
#define FLOWING_MA 50 /* well above the sensor's noise, and harmless to a contact */

static cb_board board;
static readings now;
static bool charging;                   /* in the last run, whose current may still be dying */
static uint32_t source_ma_ms, sink_ma_ms;

static bool charges(const cb_setting *setting)
{
    return setting->direction == EQUALIZER_COMMAND_DIRECTION_REVERSE_CHOICE;
}

static void power(uint8_t converter, const cb_setting *setting)
{
    (void)converter;
    if (setting->direction) {
        charging = charges(setting);
    }
    regulator_set(charging, setting->setpoint);
}

static void relay(uint8_t converter, uint16_t number, bool closed)
{
    (void)converter;
    relay_set(number, closed);
}

static uint16_t refusal(uint8_t converter, const cb_setting *setting)
{
    (void)converter;
    if (setting->unit != EQUALIZER_COMMAND_UNIT_MEAN_A_CHOICE) {
        return FAULT(WRONG_UNIT);
    }
    int32_t rated_ma = charges(setting) ? CHARGE_MA : DISCHARGE_MA;
    return 100 * setting->setpoint > OVERLOAD_PCT * rated_ma ? FAULT(OVER_RATING) : 0;
}

/* A small setpoint is under the threshold, so a switching bridge counts too. */
static bool current_flows(uint8_t converter)
{
    (void)converter;
    return bridge_is_on() || now.cell_ma > FLOWING_MA || now.cell_ma < -FLOWING_MA;
}

static void charge(uint8_t converter, uint32_t *source, uint32_t *sink)
{
    (void)converter;
    *source = source_ma_ms;
    *sink = sink_ma_ms;
}

static int16_t temperature_c(void)
{
    return now.temperature_c;
}

static const cb_config config = {
    .port = {can_send, power, relay, refusal, current_flows, charge, temperature_c,
             sensors_enabled},
    .address = ADDRESS,
    .converters = 1,
    .matrix_cells = {CELLS},
    .report_period_ms = 100,
    .dead_time_ms = 3 * RELAY_MS,
};

static void count(uint32_t elapsed_ms)
{
    source_ma_ms -= elapsed_ms * (uint32_t)(charging ? now.string_ma : now.cell_ma);
    sink_ma_ms += elapsed_ms * (uint32_t)(charging ? now.cell_ma : now.string_ma);
}

int main(void)
{
    system_init();
    outputs_init();
    uint16_t first_tick = sensors_init();
    can_init(EQUALIZER_COMMAND_FRAME_ID + ADDRESS);
    uint32_t last_ms = system_next_ms();
    if (!cb_init(&board, &config, first_tick, last_ms)) {
        halt();
    }
    for (;;) {
        uint32_t now_ms = system_next_ms();
        now = sensors_read(relays_are_open());
        count(now_ms - last_ms);
        last_ms = now_ms;

        can_frame frame;
        for (uint32_t i = 0; i < CAN_QUEUE && can_read(&frame); i++) {
            cb_receive(&board, frame.id, frame.data.bytes, frame.length, now_ms);
        }
        cb_poll(&board, now_ms);
        if (!regulator_step(&now)) {
            cb_trip(&board, 0, FAULT(HARDWARE), now_ms);
        }
        can_flush(now_ms);
    }
}
