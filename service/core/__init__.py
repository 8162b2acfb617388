"""What decides. It takes values and returns values, with no I/O, thread or clock.

`controller.Controller.decide` turns a `Measurement` into a `Snapshot`, which has the channels'
levels. `commands` has what an operator can ask, `memory` what is kept between cycles, and `jobs`
the way to ask for slow work.
"""
