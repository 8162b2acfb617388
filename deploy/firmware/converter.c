#include "converter.h"

#include "wire.h"

#define LARGEST_MA 32767u
#define LONGEST_SPAN_MS 1023u

const cb_setting CB_OFF = {0, 0, 0, 0};

static uint16_t mean_ma(uint32_t charge, uint32_t elapsed_ms)
{
    if (charge > INT32_MAX) {
        return 0; /* a sensor's offset has run the total backwards */
    }
    uint32_t mean = (charge + elapsed_ms / 2) / elapsed_ms;
    return (uint16_t)(mean < LARGEST_MA ? mean : LARGEST_MA);
}

static void begin_span(cb_converter *c, uint32_t now_ms)
{
    c->span_began_ms = now_ms;
    c->config->port.charge(c->index, &c->span_began_source, &c->span_began_sink);
}

void cb_converter_close_span(cb_converter *c, uint8_t state, uint32_t now_ms)
{
    uint32_t left_ms = now_ms - c->span_began_ms;
    uint32_t source = c->span_began_source, sink = c->span_began_sink;
    if (!c->running.direction || left_ms == 0) {
        return;
    }
    begin_span(c, now_ms);
    struct equalizer_flow_t flow = {
        .converter = c->index,
        .direction = c->running.direction,
        .cell = c->running.cell,
        .source = mean_ma(c->span_began_source - source, left_ms),
        .sink = mean_ma(c->span_began_sink - sink, left_ms),
    };
    while (left_ms > 0) {
        flow.span = (uint16_t)(left_ms < LONGEST_SPAN_MS ? left_ms : LONGEST_SPAN_MS);
        left_ms -= flow.span;
        flow.state = left_ms ? EQUALIZER_FLOW_STATE_RUNNING_CHOICE : state;
        cb_send_flow(c->config, &flow);
    }
}

static void power(cb_converter *c, const cb_setting *setting, uint32_t now_ms)
{
    cb_converter_close_span(c, EQUALIZER_FLOW_STATE_CHANGED_CHOICE, now_ms);
    begin_span(c, now_ms);
    c->running = *setting;
    c->powered = true;
    c->config->port.power(c->index, setting);
}

/* True once the current has gone. */
static bool stop(cb_converter *c, uint8_t ending, uint32_t now_ms)
{
    if (c->powered) {
        c->config->port.power(c->index, &CB_OFF);
        c->powered = false;
        c->ending = ending;
    }
    if (c->config->port.current_flows(c->index)) {
        return false;
    }
    if (c->running.direction) {
        cb_converter_close_span(c, c->ending, now_ms);
        c->running = CB_OFF;
        c->stopped_ms = c->switched_ms = now_ms;
    }
    return true;
}

static void move_relays(const cb_converter *c, uint8_t cell, bool closed)
{
    const uint16_t relays[] = {
        CB_MATRIX_RELAY(cell),
        CB_MATRIX_RELAY(cell + 1),
        CB_POLARITY_RELAY(cell % 2 ? 1 : 2),
        CB_POLARITY_RELAY(cell % 2 ? 4 : 3),
    };
    for (size_t i = 0; i < sizeof relays / sizeof *relays; i++) {
        c->config->port.relay(c->index, relays[i], closed);
    }
}

static bool settled(const cb_converter *c, uint32_t now_ms)
{
    return now_ms - c->switched_ms >= (c->config->dead_time_ms + UINT32_C(2)) / 3;
}

/* The interlock: from one cell's relays the only way is to all open. True once at rest on cell. */
static bool connect_cell(cb_converter *c, uint8_t cell, uint32_t now_ms)
{
    while (c->connected_cell != cell && settled(c, now_ms)) {
        bool closing = c->connected_cell == 0;
        move_relays(c, closing ? cell : c->connected_cell, closing);
        c->connected_cell = closing ? cell : 0;
        c->switched_ms = now_ms;
    }
    return settled(c, now_ms);
}

void cb_converter_drive(cb_converter *c, const cb_setting *target, uint8_t ending, uint32_t now_ms)
{
    if (c->powered && target->direction == c->running.direction &&
        target->cell == c->running.cell) {
        if (target->unit != c->running.unit || target->setpoint != c->running.setpoint) {
            power(c, target, now_ms);
        }
        return;
    }
    uint8_t cell = c->config->matrix_cells[c->index] ? target->cell : 0;
    if (stop(c, ending, now_ms) && connect_cell(c, cell, now_ms) && target->direction &&
        now_ms - c->stopped_ms >= c->config->dead_time_ms) {
        power(c, target, now_ms);
    }
}

void cb_converter_init(cb_converter *c, const cb_config *config, uint8_t index, uint32_t now_ms)
{
    /* A reset may have cut a run short, so the dead time starts now. */
    *c = (cb_converter){
        .config = config, .index = index, .stopped_ms = now_ms, .switched_ms = now_ms};
    config->port.power(index, &CB_OFF);
}
