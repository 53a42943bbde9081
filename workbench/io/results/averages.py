"""Averages as a table with a row for each condition and time."""

from pathlib import Path

import numpy as np

from workbench.core.data import Averages
from workbench.core.data.kinds import KINDS
from workbench.io.tables.writing import write_numbers


def write_averages_table(averages: Averages, path: Path) -> None:
    """Write a column for each channel, whose title has its unit and says if it is bad."""
    sensors = averages.sensors
    kinds = [KINDS[kind] for kind in sensors.kinds]
    titles = [
        name + f" ({kind.unit})" * bool(kind.unit) + " bad" * (name in sensors.bads)
        for name, kind in zip(sensors.names, kinds, strict=True)
    ]
    factors = np.array([kind.per_si for kind in kinds])
    rows = (
        ((each.name, each.trials, round(time * 1e3, 6)), values * factors)
        for each in averages.conditions
        for time, values in zip(each.times.tolist(), each.data.T, strict=True)
    )
    write_numbers(path, ["condition", "trials", "time_ms", *titles], rows)
