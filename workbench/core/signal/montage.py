"""Traces to show: channels as they are, or differences between EEG electrodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array, Sensors


class Trace(NamedTuple):
    """The channel `row` minus the mean of the channels `reference`, if there are any."""

    label: str
    kind: str
    row: int
    reference: tuple[int, ...] = ()


def plain_traces(sensors: Sensors, rows: Array) -> list[Trace]:
    return [Trace(sensors.names[row], sensors.kinds[row], int(row)) for row in rows]


def rows_of(traces: Sequence[Trace]) -> Array:
    """The channels that must be read."""
    return np.unique([row for trace in traces for row in (trace.row, *trace.reference)])


def derive(traces: Sequence[Trace], rows: Array, data: Array) -> Array:
    """The `traces` (n, samples) from `data` (len(rows), samples); `rows` rise."""
    own = [trace.row for trace in traces]
    references = {trace.reference for trace in traces} - {()}
    if not references and np.array_equal(own, rows):
        return data
    values = data[np.searchsorted(rows, own)]
    for reference in references:
        users = [trace.reference == reference for trace in traces]
        values[users] -= data[np.searchsorted(rows, reference)].mean(axis=0)
    return values
