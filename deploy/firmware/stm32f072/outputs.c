#include "outputs.h"

#include "board.h"
#include "gpio.h"

#define CENTRE_ALIGNED TIM1_CR1_CMS(1u)
#define HIGH_BELOW 6u /* the timer's two PWM modes */
#define HIGH_ABOVE 7u
#define TIM1_FUNCTION 2u

static uint32_t coils; /* bit n for relay n */
static volatile bool switching;

static uint32_t coils_of(uint32_t cell)
{
    return 3u << CB_MATRIX_RELAY(cell) | (cell % 2 ? BIT(1) | BIT(4) : BIT(2) | BIT(3));
}

/* Whether these coils are those of one cell: all four, or else any of them. */
static bool of_one_cell(uint32_t set, bool all)
{
    for (uint32_t cell = 1; cell <= CELLS; cell++) {
        if (all ? set == coils_of(cell) : !(set & ~coils_of(cell))) {
            return true;
        }
    }
    return false;
}

void outputs_init(void)
{
    for (uint32_t pin = 0; pin <= CELLS; pin++) {
        gpio_mode(MATRIX_PORT, pin, GPIO_OUTPUT);
    }
    for (uint32_t pin = FIRST_POLARITY_PIN; pin < FIRST_POLARITY_PIN + 4; pin++) {
        gpio_mode(POLARITY_PORT, pin, GPIO_OUTPUT);
    }
    gpio_mode(CHARGE_PORT, CHARGE_PIN, GPIO_OUTPUT);

    /* One diagonal conducts about the counter's bottom and one about its top, so never both. */
    TIM1_ARR = FULL_DUTY;
    TIM1_CCMR1 = TIM1_CCMR1_OC1M(HIGH_BELOW) | TIM1_CCMR1_OC1PE | TIM1_CCMR1_OC2M(HIGH_ABOVE) |
                 TIM1_CCMR1_OC2PE;
    bridge_stop();
    TIM1_CCER = TIM1_CCER_CC1E | TIM1_CCER_CC2E;
    gpio_alternate(GPIOA, 8, TIM1_FUNCTION);
    gpio_alternate(GPIOA, 9, TIM1_FUNCTION);
}

void bridge_start(bool charge)
{
    if (switching || !of_one_cell(coils, true)) {
        halt();
    }
    gpio_write(CHARGE_PORT, CHARGE_PIN, charge);
    bridge_set(0);
    TIM1_EGR = TIM1_EGR_UG;
    switching = true;
    TIM1_CR1 = CENTRE_ALIGNED | TIM1_CR1_CEN;
    TIM1_BDTR = TIM1_BDTR_OSSI | TIM1_BDTR_MOE;
}

void bridge_set(uint32_t duty)
{
    duty = duty < MOST_DUTY ? duty : MOST_DUTY;
    TIM1_CCR1 = duty;
    TIM1_CCR2 = FULL_DUTY - duty;
}

void bridge_stop(void)
{
    TIM1_BDTR = TIM1_BDTR_OSSI; /* drives both pins low at once */
    TIM1_CR1 = CENTRE_ALIGNED;
    switching = false;
}

bool bridge_is_on(void)
{
    return switching;
}

void relay_set(uint16_t relay, bool closed)
{
    if (switching || relay < CB_POLARITY_RELAY(1) || relay > CB_MATRIX_RELAY(CELLS + 1)) {
        halt();
    }
    coils = closed ? coils | BIT(relay) : coils & ~BIT(relay);
    if (closed && !of_one_cell(coils, false)) {
        halt();
    }
    if (relay < CB_MATRIX_RELAY(1)) {
        gpio_write(POLARITY_PORT, FIRST_POLARITY_PIN + relay - CB_POLARITY_RELAY(1), closed);
    } else {
        gpio_write(MATRIX_PORT, (uint32_t)relay - CB_MATRIX_RELAY(1), closed);
    }
}

bool relays_are_open(void)
{
    return !coils;
}

void halt(void)
{
    __asm__ volatile("cpsid i");
    bridge_stop();
    /* At least 2 ms, at four clocks a turn, for the inductor to empty. */
    for (volatile uint32_t turns = CLOCK_HZ / 2000; turns; turns--) {
    }
    GPIO_BSRR(MATRIX_PORT) = (BIT(CELLS + 1) - 1) << 16;
    GPIO_BSRR(POLARITY_PORT) = 15u << (FIRST_POLARITY_PIN + 16);
    for (;;) {
    }
}
