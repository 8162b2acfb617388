"""The cell model to survey a log by: the daemon's learner, given the log's best stretch at once.

The daemon meets the ends of the curve only when it gets there. A log has them from its first row.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from service.core.cells.model import CellModel
from service.core.cells.tables import R0, R1, R2
from service.core.estimation.counter import Counter
from service.core.estimation.settings import EstimatorSettings
from service.core.estimation.states import sensor_offset_a
from service.core.jobs import InlineJobs
from service.core.learning.history import History
from service.core.learning.learner import Learner
from service.core.learning.lesson import Question
from service.core.learning.places import GAIN, OHMIC, POLARISATION, Places, drops_of
from service.core.tuning import CAPACITY_ERROR, FEWEST_ROWS, LEAST_TABLE
from service.lab.logfiles import PackLog
from service.lab.survey.samples import samples

STRIDE_S = 10.0
LABEL_ERROR = 0.1


class Size(NamedTuple):
    model: CellModel  # of the pack's middle cell
    capacity_error: float = LABEL_ERROR  # RMS, as a share
    mismatch: str = ""  # why the log is not of the cell that was named


def sized(log: PackLog, label: CellModel) -> Size:
    label_ah = np.full(log.cell_v.shape[1], label.capacity_ah)
    offset_a = sensor_offset_a(label, EstimatorSettings())
    learner = Learner(label, label_ah, InlineJobs(), label.max_v, offset_a)
    history = _widest(log, Counter(label, label_ah), learner)
    if len(history.kept) < FEWEST_ROWS:
        return Size(label)
    rows = history.rows()
    half_full = label.at(np.full_like(rows.charge, 0.5), rows.temperature_c)
    drop_v = drops_of(half_full, rows).sum(axis=0)
    first = np.nanmedian(label.soc_at(rows.voltage_v - drop_v) - rows.charge)
    soc = first + rows.charge[-1]
    lesson = learner.study(Question(history, label, soc, np.ones_like(soc)))
    if lesson.fit:
        return _resized(label, lesson.fit)
    if lesson.change and lesson.change.model.learnt:
        gain = float(np.median(lesson.change.cells.values[GAIN]))
        model = replace(lesson.change.model, capacity_ah=label.capacity_ah / gain)
        return Size(model, lesson.change.size_sigma)
    return Size(lesson.change.model if lesson.change else label, mismatch=lesson.mismatch)


def _widest(log: PackLog, counter: Counter, learner: Learner) -> History:
    """Of the learner's records, the one that moves the most charge."""
    unknown = np.full(log.cell_v.shape[1], math.nan)  # without an SOC it asks for no study
    best, widest = History(), -1.0
    for row, sample in samples(log, STRIDE_S):
        counter.add(sample)
        if counter.due or row == len(log.time_s) - 1:
            before = learner.memory.record.history
            learner.follow(counter.close_window(sample.temperature_c), unknown, unknown, False)
            if (history := learner.memory.record.history) is not before and history.span >= widest:
                best, widest = history, history.span
    return best


def _resized(model: CellModel, fit: Places) -> Size:
    gain, ohmic, polarisation = np.median(fit.values[[GAIN, OHMIC, POLARISATION]], axis=1).tolist()
    values = model.tables.values.copy()
    values[R0] *= max(ohmic, LEAST_TABLE)
    values[[R1, R2]] *= max(polarisation, LEAST_TABLE)
    error = math.sqrt(np.median(fit.covariance[:, GAIN, GAIN])) / gain
    sized = replace(model.with_values(values), capacity_ah=model.capacity_ah / gain)
    return Size(sized, min(max(error, CAPACITY_ERROR), LABEL_ERROR))
