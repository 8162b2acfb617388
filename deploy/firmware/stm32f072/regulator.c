#include "regulator.h"

#include "outputs.h"

/* Duty is kept in 256ths of a count, and each mA of error adds one. A count is worth up to 100 mA,
 * so a pass corrects at most 40 % of the error and does not overshoot. */
#define FINE 256
#define MOST_STEP (4 * FINE)
#define CONDUCTING_MA 20
#define SLACK_MW 400 /* for the sensors' errors */
#define MOST_IMPLAUSIBLE_MS 3
#define MOST_STARVED_MS 50

static struct regulator {
    bool charge, started, conducting;
    int32_t target_ma, duty;
    int32_t implausible_ms, starved_ms;
} state;

static bool within(int32_t value, int32_t least, int32_t most)
{
    return value >= least && value <= most;
}

static int32_t clamped(int32_t value, int32_t least, int32_t most)
{
    return value < least ? least : value > most ? most : value;
}

static bool in_range(const readings *now)
{
    return within(now->cell_mv, LEAST_CELL_MV, MOST_CELL_MV) &&
           within(now->string_mv, LEAST_STRING_MV, MOST_STRING_MV) &&
           within(now->cell_ma, -TRIP_CELL_MA, TRIP_CELL_MA) &&
           within(now->string_ma, -TRIP_STRING_MA, TRIP_STRING_MA);
}

/* With a dead current sensor the integrator would drive the stage flat out. But each sensor checks
 * the other: the sink gets at most the source's power, and at least a third of it. */
static bool plausible(const readings *now)
{
    int32_t cell_mw = now->cell_ma * now->cell_mv / 1024;
    int32_t string_mw = now->string_ma * now->string_mv / 1024;
    int32_t source_mw = state.charge ? -string_mw : -cell_mw;
    int32_t sink_mw = state.charge ? cell_mw : string_mw;
    return sink_mw <= source_mw + SLACK_MW && source_mw <= 3 * (sink_mw + SLACK_MW);
}

static void start(const readings *now)
{
    const int32_t half = FULL_DUTY / 2; /* both diagonals feed the sink */
    state.duty = FINE * (state.charge ? half * STEP_DOWN * now->cell_mv / now->string_mv
                                      : half * now->string_mv / (STEP_UP * now->cell_mv));
    state.started = true;
    bridge_start(state.charge);
}

static bool regulate(const readings *now)
{
    if (!in_range(now)) {
        return false;
    }
    if (!state.started) {
        start(now);
    }
    int32_t measured_ma = state.charge ? now->cell_ma : -now->cell_ma;
    int32_t error_ma = state.target_ma - measured_ma;
    /* A small target alone would take seconds to get past the rectifier's drop. */
    state.conducting |= measured_ma >= CONDUCTING_MA;
    int32_t step = clamped(error_ma, state.conducting ? INT32_MIN : FINE, MOST_STEP);
    state.duty = clamped(state.duty + step, 0, FINE * MOST_DUTY);
    bridge_set((uint32_t)state.duty / FINE);

    bool starved = state.duty == FINE * MOST_DUTY && error_ma > measured_ma;
    state.starved_ms = starved ? state.starved_ms + 1 : 0;
    state.implausible_ms = plausible(now) ? 0 : state.implausible_ms + 1;
    return bridge_is_on() && state.starved_ms < MOST_STARVED_MS &&
           state.implausible_ms < MOST_IMPLAUSIBLE_MS;
}

void regulator_set(bool charge, uint16_t milliamperes)
{
    if (!milliamperes) {
        bridge_stop();
        state = (struct regulator){0};
    }
    state.charge = charge;
    state.target_ma = milliamperes;
}

bool regulator_step(const readings *now)
{
    if (state.target_ma && !regulate(now)) {
        regulator_set(false, 0);
        return false;
    }
    return true;
}
