/* The board around the MCU: its pins, its sensors and what its parts can take. */
#ifndef DESIGN_H
#define DESIGN_H

#define CRYSTAL_HZ 8000000u
#define CLOCK_HZ 48000000u

/* Every output is active high, and needs a pull-down resistor: pins float during a reset. */
#define CELLS 12
#define MATRIX_PORT GPIOC /* relays 1 to 13 on pins 0 to 12 */
#define POLARITY_PORT GPIOB
#define FIRST_POLARITY_PIN 12u
#define CHARGE_PORT GPIOB /* high steers the PWM to the string's bridge, low to the cell's */
#define CHARGE_PIN 1u
#define ENABLE_PORT GPIOB
#define ENABLE_PIN 0u
/* TIM1 drives the bridge's diagonals from PA8 and PA9. CAN is on PA11 and PA12. */

/* ADC inputs 0 to 4 are PA0 to PA4. */
enum { CELL_CURRENT, STRING_CURRENT, CELL_VOLTAGE, STRING_VOLTAGE, TEMPERATURE, INPUTS };
#define REFERENCE_MV 3300
#define CELL_MV_PER_A 400 /* Hall sensors about half the reference, rising when charging */
#define STRING_MV_PER_A 2000
#define CELL_DIVIDER 2
#define STRING_DIVIDER 20
#define FREEZING_MV 500
#define MV_PER_C 10

/* Sun et al. 2015 give the frequency, the duty and the currents. The rest is assumed. */
#define PWM_HZ 30000u
#define MOST_DUTY_PCT 45u
#define CHARGE_MA 2750
#define DISCHARGE_MA 2350
#define STEP_DOWN 6 /* the transformer's ratio from the string to the cell */
#define STEP_UP 32  /* and back */
#define RELAY_MS 10 /* the slowest move, bounce included */

#define TRIP_CELL_MA 3600
#define TRIP_STRING_MA 600
/* Outside these, a relay has failed or the wiring is wrong. They do not protect the cells. */
#define LEAST_CELL_MV 2000
#define MOST_CELL_MV 4400
#define LEAST_STRING_MV (CELLS * LEAST_CELL_MV)
#define MOST_STRING_MV (CELLS * MOST_CELL_MV)

#endif
