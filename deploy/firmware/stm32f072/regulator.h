/* Holds the current on the cell's side, and watches for a stage that has failed.
 *
 * The stage settles within one pass, so an integrator is enough: duty += gain x error. It starts
 * from the duty at which the transformer's voltage just meets the sink's.
 */
#ifndef REGULATOR_H
#define REGULATOR_H

#include "sensors.h"

/* Zero stops the bridge at once. Stop before changing direction. */
void regulator_set(bool charge, uint16_t milliamperes);

/* Call every millisecond. False if the stage has failed, and then the bridge is stopped. */
bool regulator_step(const readings *now);

#endif
