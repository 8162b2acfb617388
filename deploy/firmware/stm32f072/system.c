#include "system.h"

#include "design.h"
#include "outputs.h"
#include "registers.h"

#define WATCHDOG_MS 50u /* 40 to 67, as its oscillator may run at 30 to 50 kHz */
#define STALL_MS 3u

enum { KEY_UNLOCK = 0x5555, KEY_FEED = 0xAAAA, KEY_START = 0xCCCC };

static volatile uint32_t now_ms, pass_ms;

static void start_watchdog(void)
{
    IWDG_KR = KEY_START;
    IWDG_KR = KEY_UNLOCK;
    IWDG_PR = 0; /* 40 kHz / 4 */
    IWDG_RLR = 10 * WATCHDOG_MS - 1;
    while (IWDG_SR) {
    }
    IWDG_KR = KEY_FEED;
}

/* CAN needs a crystal: the internal oscillator may be several per cent off. */
static void start_clock(void)
{
    const uint32_t from_crystal = 2, from_pll = 2;
    RCC_CR |= RCC_CR_HSEON;
    while (!(RCC_CR & RCC_CR_HSERDY)) {
    }
    FLASH_ACR = FLASH_ACR_PRFTBE | FLASH_ACR_LATENCY(1u);
    RCC_CFGR = RCC_CFGR_PLLSRC(from_crystal) | RCC_CFGR_PLLMUL(CLOCK_HZ / CRYSTAL_HZ - 2);
    RCC_CR |= RCC_CR_PLLON | RCC_CR_CSSON;
    while (!(RCC_CR & RCC_CR_PLLRDY)) {
    }
    RCC_CFGR |= RCC_CFGR_SW(from_pll);
    while ((RCC_CFGR & RCC_CFGR_SWS(3u)) != RCC_CFGR_SWS(from_pll)) {
    }
}

void system_init(void)
{
    start_watchdog();
    start_clock();
    RCC_AHBENR |= RCC_AHBENR_IOPAEN | RCC_AHBENR_IOPBEN | RCC_AHBENR_IOPCEN;
    RCC_APB2ENR |= RCC_APB2ENR_ADCEN | RCC_APB2ENR_TIM1EN;
    RCC_APB1ENR |= RCC_APB1ENR_CANEN;
    SYST_RVR = CLOCK_HZ / 1000 - 1;
    SYST_CVR = 0;
    SYST_CSR = SYST_CSR_CLKSOURCE | SYST_CSR_TICKINT | SYST_CSR_ENABLE;
}

uint32_t system_next_ms(void)
{
    IWDG_KR = KEY_FEED;
    while (now_ms == pass_ms) {
        __asm__ volatile("wfi");
    }
    pass_ms = now_ms;
    return pass_ms;
}

void on_tick(void)
{
    /* A bridge that nothing regulates must not run until the watchdog acts. */
    if (++now_ms - pass_ms > STALL_MS) {
        bridge_stop();
    }
}
