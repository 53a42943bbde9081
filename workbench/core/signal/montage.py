"""Traces to show: channels as they are, or differences between EEG electrodes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.data import Array, Sensors
from workbench.core.data.electrode_names import parsed
from workbench.core.data.geometry import unit
from workbench.core.errors import InputError

REFERENTIAL, AVERAGE = "Referential", "Average reference"

# The 10-20 sites on a sphere: degrees from the vertex, and from the nose towards the right ear.
_RING = {"FP2": 18, "F8": 54, "T8": 90, "P8": 126, "O2": 162}
_RING |= {
    left: -turn for left, turn in zip(["FP1", "F7", "T7", "P7", "O1"], _RING.values(), strict=True)
}
_SITES = {name: (90, turn) for name, turn in _RING.items()} | {
    "CZ": (0, 0), "FZ": (45, 0), "PZ": (45, 180), "C3": (45, -90), "C4": (45, 90),
    "F3": (60, -39), "F4": (60, 39), "P3": (60, -141), "P4": (60, 141),
}  # fmt: skip
_FARTHEST_DEGREES = 22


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


def _site_name(name: str) -> str:
    return parsed(name).electrode


def _sites_by_position(sensors: Sensors) -> dict[str, int]:
    """The electrode nearest to each 10-20 site, for caps whose channels are only numbered."""
    rows = sensors.of_kind("eeg", with_bads=True)
    if sensors.electrodes is None:
        return {}
    rows = rows[np.isfinite(sensors.electrodes.xyz[rows]).all(axis=1)]
    if len(rows) < 12:
        return {}
    xyz = sensors.electrodes.xyz[rows]
    # Caps sit higher or lower on the head, so the sphere is the one that fits the electrodes.
    design = np.column_stack([2 * xyz, np.ones(len(xyz))])
    centre = np.linalg.lstsq(design, (xyz**2).sum(axis=1))[0][:3] * [0, 1, 1]
    down, around = np.radians(list(_SITES.values())).T
    wanted = np.column_stack(
        [np.sin(down) * np.sin(around), np.sin(down) * np.cos(around), np.cos(down)]
    )
    angles = np.degrees(np.arccos((wanted @ unit(xyz - centre).T).clip(-1, 1)))
    pairs = zip(*scipy.optimize.linear_sum_assignment(angles**2), strict=True)
    return {
        list(_SITES)[site]: int(rows[k]) for site, k in pairs if angles[site, k] < _FARTHEST_DEGREES
    }


def montage_traces(sensors: Sensors, montage: str | Sequence[str]) -> list[Trace]:
    """`REFERENTIAL`, `AVERAGE`, or lines such as "Fp1 - F7" of 10-20 sites or channel names.

    Pairs that the cap lacks are left out. A label starts with ≈ if a site was found by position.
    """
    rows = sensors.of_kind("eeg", with_bads=True)
    if isinstance(montage, str):
        reference = tuple(sensors.of_kind("eeg").tolist()) if montage == AVERAGE else ()
        traces = [trace._replace(reference=reference) for trace in plain_traces(sensors, rows)]
    else:
        named = {_site_name(sensors.names[row]): int(row) for row in rows}
        guessed = {} if named.keys() & _SITES.keys() else _sites_by_position(sensors)
        traces = [trace for line in montage if (trace := _pair(sensors, line, named, guessed))]
    if not traces:
        raise InputError("This recording has none of the montage's EEG electrodes.")
    return traces


def _pair(
    sensors: Sensors, line: str, named: dict[str, int], guessed: dict[str, int]
) -> Trace | None:
    line = " ".join(re.sub("[\u2010-\u2014\u2212]", "-", line).split())  # As labels show them.
    names = [name.strip() for name in (line.split(" - ") if " - " in line else line.split("-"))]
    if len(names) > 2:
        raise InputError(f"The montage line {line!r} is not like 'Fp1 - F7'.")
    found = [(named | guessed).get(_site_name(name), sensors.find(name)) for name in names]
    rows = [row for row in found if row is not None]
    if len(rows) < len(names):
        return None
    if len({sensors.kinds[row] for row in rows}) > 1:
        raise InputError(f"The montage line {line!r} subtracts channels of different types.")
    mark = "≈" if any(_site_name(name) in guessed for name in names) else ""
    return Trace(mark + "–".join(names), sensors.kinds[rows[0]], rows[0], tuple(rows[1:]))
