"""The config is a claim, and the pack's answer is the test. `diagnosis` runs four kinds of test.

`steps` finds sudden changes, and `verdicts` says what each means. `channels` holds each channel to
its answer. `peers` holds each cell against the others. `allowance` caps the charge that may move
before its effect has been seen. A test either raises a symptom, or *holds* the equalizer.
"""
