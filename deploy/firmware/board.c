#include "board.h"

#include "converter.h"
#include "wire.h"

#define ADDRESSES 64
#define TICK_MS 20u
#define TICK_MASK 0xFFFu
#define MAX_LEASE_TICKS 150u
#define COLDEST_C (-40)
#define HOTTEST_C 214

#define FAULT(name) EQUALIZER_STATUS_FAULTS_##name##_CHOICE
#define STATE(name) EQUALIZER_FLOW_STATE_##name##_CHOICE

static cb_setting setting_of(const struct equalizer_command_t *command)
{
    cb_setting setting = {command->direction, command->cell, command->unit, command->setpoint};
    return setting.direction && setting.setpoint ? setting : CB_OFF;
}

static uint32_t lease_ticks(const struct equalizer_command_t *command)
{
    return command->lease < MAX_LEASE_TICKS ? command->lease : MAX_LEASE_TICKS;
}

/* Neither delayed by a whole lease, nor repeated, nor overtaken by a later command. */
static bool is_fresh(const cb_board *board, const struct equalizer_command_t *command)
{
    const cb_lease *last = &board->leases[command->converter];
    unsigned age = (unsigned)(board->tick - command->tick) & TICK_MASK;
    unsigned ahead = (unsigned)(command->counter - last->counter) & 15u;
    return age < lease_ticks(command) && (!last->in_force || (ahead > 0 && ahead < 8));
}

static uint16_t refusal(const cb_board *board, uint8_t index, const cb_setting *setting)
{
    const cb_config *config = board->config;
    uint8_t cells = config->matrix_cells[index];
    if (!setting->direction) {
        return 0;
    }
    if (index >= config->converters || (cells && (setting->cell < 1 || setting->cell > cells))) {
        return FAULT(NO_SUCH_CHANNEL);
    }
    if (board->overheated) {
        return FAULT(OVER_TEMPERATURE);
    }
    if (!config->port.enabled()) {
        return FAULT(DISABLED);
    }
    return config->port.refusal(index, setting);
}

static void drive(cb_board *board, uint8_t index, uint8_t ending, uint32_t now_ms)
{
    const cb_setting *target = &board->leases[index].setting;
    if (index < board->config->converters) {
        cb_converter_drive(&board->converters[index], target, ending, now_ms);
    }
}

/* Bring the tick, the leases and the protections up to now. */
static void keep_time(cb_board *board, uint32_t now_ms)
{
    const cb_port *port = &board->config->port;
    uint32_t ticks = (now_ms - board->ticked_ms) / TICK_MS;
    board->ticked_ms += ticks * TICK_MS;
    board->tick = (uint16_t)((board->tick + ticks) & TICK_MASK);
    board->overheated = port->temperature_c() >= (board->overheated ? CB_RESUME_C : CB_TRIP_C);

    for (uint8_t i = 0; i < CB_CONVERTERS; i++) {
        cb_lease *lease = &board->leases[i];
        if (lease->in_force && now_ms - lease->began_ms >= lease->length_ms) {
            *lease = (cb_lease){.in_force = false};
            drive(board, i, STATE(EXPIRED), now_ms);
        } else if (lease->setting.direction && (board->overheated || !port->enabled())) {
            lease->refusal = refusal(board, i, &lease->setting);
            lease->setting = CB_OFF;
        }
    }
}

static uint8_t raw_temperature(int16_t celsius)
{
    if (celsius == CB_UNKNOWN_C) {
        return EQUALIZER_STATUS_TEMPERATURE_UNKNOWN_CHOICE;
    }
    int shown = celsius < COLDEST_C ? COLDEST_C : celsius > HOTTEST_C ? HOTTEST_C : celsius;
    return (uint8_t)(shown - COLDEST_C);
}

static void send_reports(cb_board *board, uint32_t now_ms)
{
    const cb_config *config = board->config;
    uint32_t periods = (now_ms - board->reported_ms) / config->report_period_ms;
    struct equalizer_status_t status = {
        .version = EQUALIZER_STATUS_VERSION_CURRENT_CHOICE,
        .tick = board->tick,
        .faults = board->overheated ? FAULT(OVER_TEMPERATURE) : 0,
        .last_converter = (uint8_t)(config->converters - 1),
        .temperature = raw_temperature(config->port.temperature_c()),
    };
    board->reported_ms += periods * config->report_period_ms;
    for (uint8_t i = 0; i < CB_CONVERTERS; i++) {
        status.faults |= board->leases[i].refusal;
    }
    for (uint8_t i = 0; i < config->converters; i++) {
        if (periods) {
            cb_converter_close_span(&board->converters[i], STATE(RUNNING), now_ms);
        }
        if (config->port.current_flows(i)) {
            status.running |= (uint16_t)(1u << i);
        }
    }
    if (periods || status.running != board->announced_running ||
        status.faults != board->announced_faults) {
        board->announced_running = status.running;
        board->announced_faults = status.faults;
        cb_send_status(config, &status);
    }
}

bool cb_init(cb_board *board, const cb_config *config, uint16_t first_tick, uint32_t now_ms)
{
    if (config->address >= ADDRESSES || config->converters < 1 ||
        config->converters > CB_CONVERTERS || config->report_period_ms == 0) {
        return false;
    }
    *board = (cb_board){
        .config = config,
        .tick = first_tick & TICK_MASK,
        .ticked_ms = now_ms,
        .reported_ms = now_ms - config->report_period_ms,
    };
    for (uint8_t i = 0; i < config->converters; i++) {
        cb_converter_init(&board->converters[i], config, i, now_ms);
    }
    return true;
}

void cb_receive(cb_board *board, uint16_t id, const uint8_t *data, size_t length, uint32_t now_ms)
{
    struct equalizer_command_t command = {0};
    if (!cb_read_command(board->config, id, data, length, &command)) {
        return;
    }
    keep_time(board, now_ms);
    if (command.direction == EQUALIZER_COMMAND_DIRECTION_ALL_OFF_CHOICE) {
        for (uint8_t i = 0; i < CB_CONVERTERS; i++) {
            board->leases[i].setting = CB_OFF;
            board->leases[i].refusal = 0;
            drive(board, i, STATE(STOPPED), now_ms);
        }
        return;
    }
    cb_setting setting = setting_of(&command);
    if (setting.direction && !is_fresh(board, &command)) {
        return;
    }
    uint16_t refused = refusal(board, command.converter, &setting);
    board->leases[command.converter] = (cb_lease){
        .in_force = true,
        .setting = refused ? CB_OFF : setting,
        .refusal = refused,
        .counter = command.counter,
        .began_ms = now_ms,
        .length_ms = lease_ticks(&command) * TICK_MS,
    };
    drive(board, command.converter, STATE(STOPPED), now_ms);
}

void cb_trip(cb_board *board, uint8_t converter, uint16_t faults, uint32_t now_ms)
{
    if (converter < board->config->converters && board->leases[converter].setting.direction) {
        board->leases[converter].setting = CB_OFF;
        board->leases[converter].refusal = faults;
        drive(board, converter, STATE(STOPPED), now_ms);
    }
}

void cb_poll(cb_board *board, uint32_t now_ms)
{
    keep_time(board, now_ms);
    for (uint8_t i = 0; i < board->config->converters; i++) {
        drive(board, i, STATE(STOPPED), now_ms);
    }
    send_reports(board, now_ms);
}
