#include "sensors.h"

#include "board.h"
#include "design.h"
#include "gpio.h"

#define COUNTS 4096
#define FINE 16          /* zeros are kept in sixteenths of a count */
#define MOST_OFFSET 60   /* counts. More is a current or a broken sensor, and must show */
#define LEAST_SANE_MV 50 /* of the temperature sensor: -45 to 150 degrees */
#define MOST_SANE_MV 2000

static int32_t offsets[2];

static int32_t convert(uint32_t input)
{
    while (ADC_CR & ADC_CR_ADSTART) { /* the input may not change before this clears */
    }
    ADC_CHSELR = BIT(input);
    ADC_CR = ADC_CR_ADEN | ADC_CR_ADSTART;
    while (!(ADC_ISR & ADC_ISR_EOC)) {
    }
    return (int32_t)ADC_DR;
}

static int32_t millivolts(uint32_t input, int32_t divider)
{
    return convert(input) * divider * REFERENCE_MV / COUNTS;
}

static int32_t milliamperes(uint32_t input, int32_t span_ma, bool at_rest)
{
    int32_t counts = convert(input) - COUNTS / 2;
    if (at_rest && counts >= -MOST_OFFSET && counts <= MOST_OFFSET) {
        offsets[input] += counts - offsets[input] / FINE;
    }
    return (FINE * counts - offsets[input]) * span_ma / (FINE * COUNTS);
}

uint16_t sensors_init(void)
{
    gpio_pull_down(ENABLE_PORT, ENABLE_PIN);
    for (uint32_t pin = 0; pin < INPUTS; pin++) {
        gpio_mode(GPIOA, pin, GPIO_ANALOG);
    }
    ADC_CFGR2 = ADC_CFGR2_CKMODE(2u); /* a quarter of the clock; it may have 14 MHz */
    ADC_SMPR = 3;                     /* 28.5 of its cycles */
    ADC_CR = ADC_CR_ADCAL;
    while (ADC_CR & ADC_CR_ADCAL) {
    }
    do { /* it ignores this for a few cycles after calibrating */
        ADC_CR = ADC_CR_ADEN;
    } while (!(ADC_ISR & ADC_ISR_ADRDY));

    uint32_t noise = 0;
    for (int i = 0; i < 4 * FINE; i++) {
        sensors_read(true);
        noise = 31 * noise + (uint32_t)convert(CELL_CURRENT);
    }
    return (uint16_t)noise;
}

readings sensors_read(bool at_rest)
{
    readings now;
    now.cell_ma = milliamperes(CELL_CURRENT, 1000 * REFERENCE_MV / CELL_MV_PER_A, at_rest);
    now.string_ma = milliamperes(STRING_CURRENT, 1000 * REFERENCE_MV / STRING_MV_PER_A, at_rest);
    now.cell_mv = millivolts(CELL_VOLTAGE, CELL_DIVIDER);
    now.string_mv = millivolts(STRING_VOLTAGE, STRING_DIVIDER);
    int32_t mv = millivolts(TEMPERATURE, 1);
    bool sane = mv >= LEAST_SANE_MV && mv <= MOST_SANE_MV;
    now.temperature_c =
        sane ? (int16_t)((mv + MV_PER_C / 2) / MV_PER_C - FREEZING_MV / MV_PER_C) : CB_UNKNOWN_C;
    return now;
}

bool sensors_enabled(void)
{
    return GPIO_IDR(ENABLE_PORT) & BIT(ENABLE_PIN);
}
