"""What decides. It takes values and returns values, with no I/O, thread or clock.

`controller.Controller.decide` turns a `Measurement` into a `Snapshot`, which has the channels'
levels. `commands` has what an operator can ask, `memory` what is kept between cycles, and `jobs`
the way to ask for slow work. Each cycle goes:

1. `readings.validator` makes a `Reading` of the `Measurement`.
2. `account` counts the charge moved, in an `Account`.
3. `estimation.estimator` estimates and learns, and gives an `Estimate`.
4. `safety.symptoms` and `diagnosis.diagnosis` find each `Symptom`.
5. `safety.tracker` raises and clears each `Fault`.
6. `balancing.balancer` plans an `Intent`.
7. `safety.gate` trims that to the levels.

Control never waits: plans, corrections and lessons are jobs on threads of their own. What a part
needs in a later cycle goes in its `memory`, a dataclass. What must outlast a restart is a row in
`carryover`.
"""
