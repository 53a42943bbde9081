"""Power and phase locking over time and frequency, computed when they are asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from workbench.core.data import layout
from workbench.core.data.epochs import Epochs
from workbench.core.data.kinds import KINDS
from workbench.core.data.sensors import Sensors
from workbench.core.data.shapes import check_shapes, refuse, shape_fault
from workbench.core.errors import InputError, unknown
from workbench.core.feedback import progress
from workbench.core.record import Array, record

MEASURES = {
    "power": "Total power",
    "evoked": "Evoked power",
    "induced": "Induced power",
    "plf": "Phase-locking factor",
}
POWERS = ("power", "evoked", "induced")
"""The measures that a baseline acts on, and that add over a pair of gradiometers."""
BASELINE_UNITS = {"ratio": "× baseline", "percent": "%", "db": "dB", "z": "z"}
_VALUES_AT_ONCE = 2_000_000

Rows = Sequence[int] | Array


def gradiometer_pairs(sensors: Sensors, channels: Array) -> Array:
    """Return the places (sites, 2) in `channels`, rows of `sensors`, of paired gradiometers."""
    places = {int(row): at for at, row in enumerate(channels) if sensors.kinds[row] == "grad"}
    found = [[places[row] for row in site if row in places] for site in layout.sites(sensors)]
    return np.array([pair for pair in found if len(pair) == 2], int).reshape(-1, 2)


class Planes(Protocol):
    """The source of time-frequency values.

    It is a record, and safe to call from several threads.
    """

    def read(self, measure: str, rows: Array) -> Array:
        """Return a new array (rows, frequencies, times)."""

    def is_ready(self, row: int) -> bool:
        """Return whether reading this row computes nothing."""


@record("stored-planes")
class StoredPlanes:
    """The values (names, frequencies, times) of each measure, held in memory."""

    values: dict[str, Array]

    def read(self, measure: str, rows: Array) -> Array:
        return self.values[measure][rows]

    def is_ready(self, row: int) -> bool:
        return True


@record("time-frequency")
class TimeFrequency:
    """A time-frequency result from `trials` trials.

    It has the `measures` of each of `names` at `frequencies` (Hz) and `times` (s).

    A row is a place in `names`, which with `sensors` are some of its channels. Values within
    `edges` (frequencies,) s of either end are distorted. `baseline` (s) acts on the `POWERS`, as
    `baseline_mode` says. A power divided by `sfreq` is a one-sided spectral density in SI units.
    `unit`, if given, is that of values which are stored as they are shown. `significant` is a
    mask (names, frequencies, times). `types` are the channel types where there are no `sensors`.
    """

    title: str
    names: tuple[str, ...]
    sensors: Sensors | None
    frequencies: Array
    times: Array
    measures: tuple[str, ...]
    planes: Planes
    edges: Array
    trials: int
    sfreq: float = 1.0
    baseline: tuple[float, float] | None = None
    baseline_mode: str = "none"
    significant: Array | None = None
    unit: str | None = None
    method: str = ""
    types: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        sizes = {"names": len(self.names), "frequencies": len(self.frequencies)}
        sizes["times"], shape = len(self.times), "names, frequencies, times"
        check_shapes(self, sizes, edges="frequencies", significant=shape)
        stored = self.planes.values if isinstance(self.planes, StoredPlanes) else {}
        for measure, values in stored.items():
            if fault := shape_fault(np.shape(values), shape, sizes):
                refuse(self, f"values[{measure!r}]", fault)

    @classmethod
    def from_arrays(
        cls,
        title: str,
        names: Sequence[str],
        frequencies: Array,
        times: Array,
        values: dict[str, Array],
        *,
        unit: str | None = "",
        sensors: Sensors | None = None,
        edges: Array | None = None,
        trials: int = 0,
        sfreq: float = 1.0,
        significant: Array | None = None,
    ) -> "TimeFrequency":
        """Return a result that holds `values`: for each measure, (names, frequencies, times)."""
        edges = np.zeros(len(frequencies)) if edges is None else edges
        axes = title, tuple(names), sensors, frequencies, times, tuple(values)
        return cls(
            *axes, StoredPlanes(values), edges, trials, sfreq, significant=significant, unit=unit
        )

    @cached_property
    def sensor_rows(self) -> Array:
        """The row in `sensors` of each of `names`; empty without sensors."""
        return np.array(
            [self.sensors.index(name) for name in self.names] if self.sensors else [], int
        )

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """The channel type of each row; "misc" if it is not known."""
        if self.sensors is None:
            return self.types or ("misc",) * len(self.names)
        return tuple(self.sensors.kinds[row] for row in self.sensor_rows)

    @cached_property
    def grad_pairs(self) -> Array:
        """The rows (sites, 2) of the planar gradiometers of each site that has both."""
        if self.sensors is None:
            return np.empty((0, 2), int)
        return gradiometer_pairs(self.sensors, self.sensor_rows)

    @property
    def edge_zone(self) -> Array:
        """Whether each point (frequencies, times) is so near an end that it is distorted."""
        return (
            np.minimum(self.times - self.times[0], self.times[-1] - self.times)
            < self.edges[:, None]
        )

    @property
    def epochs(self) -> Epochs | None:
        """The trials that the values are computed from, unless they are stored."""
        return getattr(self.planes, "epochs", None)

    @property
    def usual_baseline(self) -> tuple[float, float]:
        """A span (s) before time 0, clear of most of the edge zone and of the response's spread."""
        if (first := float(self.times[0])) >= 0:
            raise InputError("There is no time before 0 for a baseline. Give its span.")
        begin = min(first + float(self.edges.max()), 0.6 * first)
        return round(begin, 3), round(max(begin / 3, -float(self.edges.max())), 3)

    def row_of(self, name: str) -> int:
        """Return the row of the channel `name`, or raise an `InputError`."""
        found = self.sensors.find(name) if self.sensors else None
        name = self.sensors.names[found] if self.sensors and found is not None else name
        if name not in self.names:
            raise unknown("channel", name, self.names)
        return self.names.index(name)

    def is_ready(self, row: int) -> bool:
        """Return whether this row can be read without computing anything."""
        return self.planes.is_ready(int(row))

    def raw(self, measure: str, rows: Rows | None = None) -> Array:
        """Return the values (rows, frequencies, times) with no baseline; all rows by default."""
        if measure not in self.measures:
            raise unknown("measure", measure, self.measures)
        every = np.arange(len(self.names))
        return self.planes.read(measure, every if rows is None else every[np.asarray(rows, int)])

    def read(self, measure: str, rows: Rows | None = None) -> Array:
        """Return the values (rows, frequencies, times) with the baseline applied."""
        return self.baselined(measure, self.raw(measure, rows))

    def pairs(self, measure: str, pairs: Sequence[Rows] | Array | None = None) -> Array:
        """Return the values (n, frequencies, times) of `pairs` (n, 2) of rows.

        The baseline is applied. By default the pairs are `grad_pairs`.

        Powers are added before the baseline, which makes them independent of how the pair is
        turned. Other measures are averaged.
        """
        chosen = self.grad_pairs if pairs is None else np.atleast_2d(np.asarray(pairs, int))
        values = self.raw(measure, chosen.ravel())
        values = values.reshape(*chosen.shape, *values.shape[1:])
        return self.baselined(measure, values.sum(1) if measure in POWERS else values.mean(1))

    def blocks(self) -> Iterator[Array]:
        """Yield the numbers of all rows, a few at a time, and report progress."""
        count = len(self.names)
        step = max(_VALUES_AT_ONCE // (len(self.frequencies) * len(self.times)), 1)
        for at in range(0, count, step):
            progress(at / count)
            yield np.arange(at, min(at + step, count))

    def is_relative(self, measure: str) -> bool:
        """Return whether the baseline acts on this measure."""
        return self.baseline is not None and self.baseline_mode != "none" and measure in POWERS

    def is_signed(self, measure: str) -> bool:
        """Return whether `read` may give values on both sides of zero."""
        if measure not in POWERS:
            return measure != "plf"
        return self.unit_of(measure) in ("%", "dB", "z")

    def unit_of(self, measure: str, row: int = 0) -> str:
        """Return the unit in which `read` times `factor_of` is shown."""
        if self.is_relative(measure):
            return BASELINE_UNITS[self.baseline_mode]
        if measure not in POWERS or self.unit is not None:
            return "" if measure == "plf" else self.unit or ""
        unit = KINDS[self.kinds[row]].unit
        return f"({unit})²/Hz" if "/" in unit else f"{unit}²/Hz" if unit else "1/Hz"

    def factor_of(self, measure: str, row: int = 0) -> float:
        """Return the factor that takes the values of `read` to `unit_of`."""
        if self.is_relative(measure) or measure not in POWERS or self.unit is not None:
            return 1.0
        return KINDS[self.kinds[row]].per_si ** 2 / self.sfreq

    def with_baseline(self, span: tuple[float, float] | None, mode: str) -> "TimeFrequency":
        """Return a copy, sharing what was computed, whose powers are relative to `span` (s)."""
        if span is None or mode == "none":
            return replace(self, baseline=None, baseline_mode="none")
        if mode not in BASELINE_UNITS:
            raise unknown("baseline mode", mode, BASELINE_UNITS)
        changed = replace(self, baseline=span, baseline_mode=mode)
        if changed.baseline_samples.sum() < (least := 2 if mode == "z" else 1):
            raise InputError(
                f"The baseline {span[0] * 1e3:g} to {span[1] * 1e3:g} ms must hold at least "
                f"{least} of the samples "
                f"from {self.times[0] * 1e3:z.0f} to {self.times[-1] * 1e3:z.0f} ms. "
                "Move or widen it."
            )
        return changed

    @cached_property
    def baseline_samples(self) -> Array:
        """Whether each time is in the baseline."""
        begin, end = self.baseline or (np.inf, np.inf)
        return (self.times >= begin - 1e-7) & (self.times <= end + 1e-7)

    def baselined(self, measure: str, values: Array) -> Array:
        """Return raw `values` (..., frequencies, times) against the baseline.

        Flat signals give NaN.
        """
        if not self.is_relative(measure):
            return values
        # Squares of powers in SI units are too small for single precision.
        quiet = values[..., self.baseline_samples].astype(float)
        mean = quiet.mean(axis=-1, keepdims=True)
        spread = quiet.std(axis=-1, keepdims=True) if self.baseline_mode == "z" else mean
        spread = np.where(spread > 0, spread, np.nan).astype(values.dtype)
        if self.baseline_mode == "ratio":
            return values / spread
        if self.baseline_mode == "db":
            return 10 * np.log10(np.maximum(values / spread, 1e-12))
        change = (values - mean.astype(values.dtype)) / spread
        return change * 100 if self.baseline_mode == "percent" else change
