"""Each cell of a pack against the others, from a log that its BMS wrote.

`result.survey` does the work, in this order:

- `lag`, `rows`, `chemistry`, `emergencies` and `readings` make the log fit to be judged.
- `resistance` compares the cells at each step of the load.
- `stretches` cuts the log up, and `track` has `fit` place the cells in each stretch. `make`,
  `pack`, `balancer` and `noise` are the fit's model. `level`, `scale` and `start` supply what it
  cannot find by itself.
- `verdicts` and `judge` name the cells, and `stranded` says what balancing could free.

`advice` and `answers` put it in words, for `text`, `page` and `payload`. `scenario` writes the pack
for the simulator.
"""
