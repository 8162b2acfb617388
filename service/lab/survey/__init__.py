"""What the daemon's estimator and diagnoses make of a pack's log.

`result.survey` does the work. `answers`, `page`, `payload` and `scenario` present it as text,
HTML, JSON and a scenario file.
"""
