/* Single pins. */
#ifndef GPIO_H
#define GPIO_H

#include <stdbool.h>

#include "registers.h"

enum { GPIO_OUTPUT = 1, GPIO_ALTERNATE = 2, GPIO_ANALOG = 3 };

static inline void gpio_mode(uint32_t port, uint32_t pin, uint32_t mode)
{
    GPIO_MODER(port) = (GPIO_MODER(port) & ~(3u << 2 * pin)) | mode << 2 * pin;
}

/* For pins 8 to 15. */
static inline void gpio_alternate(uint32_t port, uint32_t pin, uint32_t function)
{
    GPIO_AFRH(port) |= function << 4 * (pin - 8);
    gpio_mode(port, pin, GPIO_ALTERNATE);
}

static inline void gpio_pull_down(uint32_t port, uint32_t pin)
{
    GPIO_PUPDR(port) |= 2u << 2 * pin;
}

static inline void gpio_write(uint32_t port, uint32_t pin, bool high)
{
    GPIO_BSRR(port) = BIT(high ? pin : pin + 16);
}

#endif
