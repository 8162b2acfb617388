#include "wire.h"

#define LENGTH 8
#define CRC_AT 7

static uint8_t crc_step(uint8_t crc, uint8_t byte)
{
    crc ^= byte;
    for (int bit = 0; bit < 8; bit++) {
        crc = (uint8_t)(crc & 0x80 ? crc << 1 ^ 0x1D : crc << 1);
    }
    return crc;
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

static void send_sealed(const cb_config *config, uint16_t base_id, uint8_t *data)
{
    uint16_t id = (uint16_t)(base_id + config->address);
    data[CRC_AT] = seal(id, data);
    config->port.send(id, data);
}

bool cb_read_command(const cb_config *config, uint16_t id, const uint8_t *data, size_t length,
                     struct equalizer_command_t *command)
{
    return id == EQUALIZER_COMMAND_FRAME_ID + config->address && length == LENGTH &&
           data[CRC_AT] == seal(id, data) && equalizer_command_unpack(command, data, length) == 0;
}

void cb_send_flow(const cb_config *config, const struct equalizer_flow_t *flow)
{
    uint8_t data[LENGTH];
    equalizer_flow_pack(data, flow, LENGTH);
    send_sealed(config, EQUALIZER_FLOW_FRAME_ID, data);
}

void cb_send_status(const cb_config *config, const struct equalizer_status_t *status)
{
    uint8_t data[LENGTH];
    equalizer_status_pack(data, status, LENGTH);
    send_sealed(config, EQUALIZER_STATUS_FRAME_ID, data);
}
