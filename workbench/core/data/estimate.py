"""Activity at every source over time, computed when it is asked for."""

import re
from collections.abc import Iterator
from typing import Protocol, runtime_checkable

import numpy as np

from workbench.core.data.geometry import Transform
from workbench.core.data.modalities import Modality, with_kinds
from workbench.core.data.shapes import check_rate, check_shapes, refuse, shape_fault
from workbench.core.data.sources import SourceMap, SourceSpace
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage
from workbench.core.record import Array, record

CURRENT = "Am"
"""The unit of estimates that are dipole moments. They are shown in nAm."""
POWER = "(Am)²/Hz"
"""The unit of estimates that are spectral densities of dipole moments."""
SHOWN_UNITS = {CURRENT: ("nAm", 1e9), POWER: ("nAm²/Hz", 1e18)}
_VALUES_AT_ONCE = 4_000_000
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3}
_SCALED_CURRENT = re.compile(f"([{''.join(_PREFIXES)}])A[ ·*.]?m")


def in_si(unit: str) -> tuple[str, float]:
    """Return the SI unit of values that are shown in `unit`, and the factor that leads to it."""
    if scaled := _SCALED_CURRENT.fullmatch(unit):
        return CURRENT, _PREFIXES[scaled[1]]
    own = {shown: (stored, 1 / factor) for stored, (shown, factor) in SHOWN_UNITS.items()}
    return own.get(unit, (unit, 1.0))


class Activity(Protocol):
    """The source of an estimate's values. It is a record, and safe to call from several threads."""

    def read(self, start: int, stop: int, rows: Array | None = None) -> Array:
        """Return the values (sources, stop - start) of all sources, or of those in `rows`."""


@runtime_checkable
class DirectedActivity(Protocol):
    """An `Activity` that also knows which way each current flows."""

    def vectors(self, start: int, stop: int, rows: Array | None = None) -> Array:
        """Return the currents (sources, 3, stop - start) along the MRI frame's axes.

        Their lengths are what `read` gives.
        """


@record("stored-activity")
class StoredActivity:
    """An estimate's `values` (sources, samples), held in memory."""

    values: Array

    def __post_init__(self) -> None:
        check_shapes(self, values="sources, samples")

    def read(self, start: int, stop: int, rows: Array | None = None) -> Array:
        """Return the values (sources, stop - start) of all sources, or of those in `rows`."""
        return self.values[slice(None) if rows is None else rows, start:stop]


@record("stored-currents")
class StoredCurrents:
    """An estimate's dipole `moments` (sources, 3, samples) on the MRI's axes, held in memory."""

    moments: Array

    def __post_init__(self) -> None:
        check_shapes(self, moments="sources, 3, samples")

    def read(self, start: int, stop: int, rows: Array | None = None) -> Array:
        """Return the moments' lengths (sources, stop - start), of all sources or of `rows`."""
        # The square of a faint current is below the range of single precision.
        moments = self.vectors(start, stop, rows)
        return np.sqrt(np.einsum("nkt,nkt->nt", moments, moments, dtype=float))

    def vectors(self, start: int, stop: int, rows: Array | None = None) -> Array:
        """Return the moments (sources, 3, stop - start) of all sources, or of those in `rows`."""
        return self.moments[slice(None) if rows is None else rows, :, start:stop]


@record("tuning-curve")
class TuningCurve:
    """How the regularisation was chosen: `x` against `y` at each of `snrs`, and the `chosen`."""

    title: str
    snrs: Array
    x: Array
    y: Array
    x_title: str
    y_title: str
    chosen: int


@record("source-estimate")
class SourceEstimate:
    """An estimate of the activity at each of `sources` over time.

    It has `n_samples` values in the SI `unit`, the first at `start` (s).

    `method` names it, as "dSPM" does, and `condition` names the data. If `signed`, negative values
    mean something: an inward current, or the second condition of a contrast. `continuous` says that
    the times are a recording's, not latencies. `notes` give the settings, for people to read.
    In a `comparison` the sign says which of two is stronger, not which way a current flows.
    `head_to_mri` is the forward model's, for positions in the head frame. `modality` is "meg",
    "eeg" or "both", where that is known. `trials` were averaged in the data; 0 if unknown.
    """

    sources: SourceSpace
    activity: Activity
    sfreq: float
    start: float
    n_samples: int
    method: str
    condition: str = ""
    unit: str = ""
    signed: bool = False
    continuous: bool = False
    curve: TuningCurve | None = None
    notes: tuple[str, ...] = ()
    comparison: bool = False
    head_to_mri: Transform | None = None
    modality: Modality | None = None
    trials: float = 0.0

    def __post_init__(self) -> None:
        sizes = {"sources": len(self.sources), "samples": self.n_samples}
        if isinstance(self.activity, StoredActivity):
            check_shapes(self.activity, sizes, values="sources, samples")
        elif isinstance(self.activity, StoredCurrents):
            check_shapes(self.activity, sizes, moments="sources, 3, samples")
        elif not hasattr(self.activity, "read"):
            refuse(self, "activity", "has no `read`. Give an array as `StoredActivity(values)`.")
        check_rate(self)
        if (own := in_si(self.unit)[0]) != self.unit:
            refuse(self, "unit", f"is {self.unit!r}. Give the values in SI units, as {own!r}.")

    @property
    def title(self) -> str:
        """The method, the condition and any EEG, in a few words."""
        return with_kinds(", ".join(filter(None, (self.method, self.condition))), self.modality)

    @property
    def times(self) -> Array:
        """The times (s) of the samples."""
        return self.start + np.arange(self.n_samples) / self.sfreq

    @property
    def shown_unit(self) -> str:
        """The unit in which the values are shown, such as nAm."""
        return SHOWN_UNITS.get(self.unit, (self.unit, 1.0))[0]

    @property
    def factor(self) -> float:
        """The factor from the stored values to `shown_unit`."""
        return SHOWN_UNITS.get(self.unit, (self.unit, 1.0))[1]

    def sample_at(self, time: float) -> int:
        """Return the sample nearest to `time` (s)."""
        sample = round((time - self.start) * self.sfreq)
        if not 0 <= sample < self.n_samples:
            end = self.start + (self.n_samples - 1) / self.sfreq
            raise InputError(
                f"The time {time * 1e3:g} ms is outside the estimate, which runs from "
                f"{self.start * 1e3:z.1f} to {end * 1e3:z.1f} ms."
            )
        return sample

    def read(self, start: int = 0, stop: int | None = None, rows: Array | None = None) -> Array:
        """Return the values (sources, stop - start) of all sources, or of those in `rows`."""
        stop = self.n_samples if stop is None else stop
        if not 0 <= start < stop <= self.n_samples:
            raise IndexError(f"Samples {start} to {stop} are not within 0 to {self.n_samples}.")
        rows = None if rows is None else np.asarray(rows)
        values = self.activity.read(start, stop, rows)
        count = len(self.sources) if rows is None else len(rows)
        count = int(rows.sum()) if rows is not None and rows.dtype == bool else count
        sizes = {"sources": count, "samples": stop - start}
        if fault := shape_fault(np.shape(values), "sources, samples", sizes):
            raise InputError(f"What {type(self.activity).__name__}.read returns {fault}")
        return values

    def at(self, time: float) -> Array:
        """Return the values (sources,) at the sample nearest to `time` (s)."""
        sample = self.sample_at(time)
        return self.read(sample, sample + 1)[:, 0]

    def map_at(self, time: float) -> SourceMap:
        """Return the values at `time` (s) as a map, in `shown_unit`."""
        exact = self.start + self.sample_at(time) / self.sfreq
        title = f"{self.title} at {exact * 1e3:z.0f} ms"
        values = self.at(time) * self.factor
        return SourceMap(self.sources, values, title, self.shown_unit, trials=self.trials)

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, Array]]:
        """Yield (first sample, values) from `start` to `stop`, in parts that take little memory."""
        stop = self.n_samples if stop is None else stop
        step = max(_VALUES_AT_ONCE // len(self.sources), 1)
        for first in range(start, stop, step):
            progress((first - start) / (stop - start))
            last = min(first + step, stop)
            with stage((first - start) / (stop - start), (last - start) / (stop - start)):
                values = self.read(first, last)
            yield first, values
