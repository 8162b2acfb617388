#include "wire.h"

#define LENGTH 8
#define CRC_AT 7

static uint8_t crc_step(uint8_t crc, uint8_t byte)
{
    /* Each nibble times the polynomial 0x1D. Bit by bit is too slow for a full bus. */
    static const uint8_t nibbles[] = {0x00, 0x1D, 0x3A, 0x27, 0x74, 0x69, 0x4E, 0x53,
                                      0xE8, 0xF5, 0xD2, 0xCF, 0x9C, 0x81, 0xA6, 0xBB};
    crc ^= byte;
    crc = (uint8_t)(crc << 4 ^ nibbles[crc >> 4]);
    return (uint8_t)(crc << 4 ^ nibbles[crc >> 4]);
}

/* CRC-8/SAE-J1850. Covering the identifier keeps one board's frame from passing for another's. */
static uint8_t seal(uint16_t id, const uint8_t *data)
{
    uint8_t crc = crc_step(crc_step(0xFF, (uint8_t)id), (uint8_t)(id >> 8));
    for (int i = 0; i < CRC_AT; i++) {
        crc = crc_step(crc, data[i]);
    }
    return crc ^ 0xFF;
}

/* Signals are little-endian, so a frame is two words: bits 0 to 31, and bits 32 to 55. */
static void send_sealed(const cb_config *config, uint16_t base_id, uint32_t low, uint32_t high)
{
    uint16_t id = (uint16_t)(base_id + config->address);
    uint8_t data[LENGTH];
    for (int i = 0; i < 4; i++) {
        data[i] = (uint8_t)(low >> 8 * i);
        data[4 + i] = (uint8_t)(high >> 8 * i);
    }
    data[CRC_AT] = seal(id, data);
    config->port.send(id, data);
}

static uint32_t at(uint32_t value, int bit)
{
    return value << bit;
}

bool cb_read_command(const cb_config *config, uint16_t id, const uint8_t *data, size_t length,
                     struct equalizer_command_t *command)
{
    if (id != EQUALIZER_COMMAND_FRAME_ID + config->address || length != LENGTH ||
        data[CRC_AT] != seal(id, data)) {
        return false;
    }
    *command = (struct equalizer_command_t){
        .converter = data[0] & 15,
        .counter = data[0] >> 4,
        .direction = data[1] & 3,
        .unit = data[1] >> 2 & 3,
        .tick = (uint16_t)(data[1] >> 4 | data[2] << 4),
        .cell = data[3],
        .setpoint = (uint16_t)(data[4] | at(data[5], 8)),
        .lease = data[6],
    };
    return true;
}

void cb_send_flow(const cb_config *config, const struct equalizer_flow_t *flow)
{
    uint32_t low = flow->converter | at(flow->direction, 4) | at(flow->state, 6) |
                   at(flow->cell, 8) | at(flow->source, 16) | at(flow->sink, 31);
    uint32_t high = flow->sink / 2u | at(flow->span, 46 - 32);
    send_sealed(config, EQUALIZER_FLOW_FRAME_ID, low, high);
}

void cb_send_status(const cb_config *config, const struct equalizer_status_t *status)
{
    uint32_t low = status->version | at(status->tick, 4) | at(status->running, 16);
    uint32_t high = (status->faults & 0xFFFu) | at(status->last_converter, 44 - 32) |
                    at(status->temperature, 48 - 32);
    send_sealed(config, EQUALIZER_STATUS_FRAME_ID, low, high);
}
