"""How the rhythms of all regions, or of all sensors, go with one another."""

from typing import Literal

import numpy as np

from workbench.core.data.regions import Regions
from workbench.core.data.sensors import Sensors
from workbench.core.data.shapes import check_shapes
from workbench.core.data.sources import SourceMap
from workbench.core.data.spectra import Band
from workbench.core.errors import InputError, unknown
from workbench.core.record import Array, record

ConnectivityMeasure = Literal["envelope", "wpli", "imaginary", "plv"]
CONNECTIVITY_TITLES = {
    "envelope": "Envelope correlation",
    "wpli": "Weighted PLI",
    "imaginary": "Imaginary coherence",
    "plv": "PLV",
}


@record("connectivity")
class Connectivity:
    """The symmetric `values` (n, n) of a `measure` in `band` (Hz) between the signals `names`.

    The diagonal is 0. Only `envelope` can be negative. The signals are of the `kind` "regions" or
    "sensors": the items of `regions` in their order, or channels of `sensors`. A result that was
    read from a file has no sensors.

    The values rest on `segments` of `seconds` each. With so many, unrelated signals give `chance`
    on average, and at least 19 times in 20 all their pairs stay under `level`. Both are NaN if
    unknown. `condition` names the trials, if any, and `notes` say how the values were made.
    """

    kind: str
    names: tuple[str, ...]
    values: Array
    measure: str
    band: Band
    regions: Regions | None = None
    sensors: Sensors | None = None
    segments: int = 0
    seconds: float = 0.0
    chance: float = np.nan
    level: float = np.nan
    condition: str = ""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_shapes(self, names="signals", values="signals, signals")

    @property
    def measure_title(self) -> str:
        """The measure's name, as it is shown."""
        return CONNECTIVITY_TITLES.get(self.measure, self.measure)

    @property
    def title(self) -> str:
        """The measure, the band and any condition, in a few words."""
        band = f"{self.band[0]:g} to {self.band[1]:g} Hz"
        return ", ".join(filter(None, (self.measure_title, band, self.condition)))

    @property
    def resists_leakage(self) -> bool:
        """Whether one source that two signals share is kept from counting as coupling."""
        return self.measure != "plv"

    def place(self, signal: str | int) -> int:
        """Return the row of a signal, given by its name in any letter case or by that row."""
        if not isinstance(signal, str):
            return range(len(self.names))[signal]
        for names, name in (self.names, signal), ([*map(str.lower, self.names)], signal.lower()):
            if name in names:
                return names.index(name)
        raise unknown(self.kind.removesuffix("s"), signal, self.names)

    def between(self, first: str | int, second: str | int) -> float:
        """Return the value of one pair."""
        return float(self.values[self.place(first), self.place(second)])

    def strongest(self, count: int = 10) -> list[tuple[str, str, float]]:
        """Return the two names and the value of the `count` strongest pairs, from the top."""
        rows, columns = np.triu_indices(len(self.names), 1)
        values = self.values[rows, columns]
        order = np.argsort(-values, kind="stable")[:count]
        return [(self.names[rows[k]], self.names[columns[k]], float(values[k])) for k in order]

    def strengths(self) -> Array:
        """Return each signal's mean value (n,) with all the others."""
        return self.values.sum(axis=1) / max(len(self.names) - 1, 1)

    def seed_map(self, seed: str | int) -> SourceMap:
        """Return one region's row on the sources. It is 0 in the seed and outside the regions."""
        row = self.place(seed)
        return self._on_sources(self.values[row], f"{self.title}, with {self.names[row]}")

    def strength_map(self) -> SourceMap:
        """Return the `strengths` on the sources."""
        return self._on_sources(self.strengths(), f"{self.title}, mean with all regions")

    def _on_sources(self, values: Array, title: str) -> SourceMap:
        if self.regions is None:
            raise InputError(
                "This matrix has no place on the cortex. Compute it with a forward model."
            )
        return SourceMap(self.regions.sources, self.regions.painted(values), title, "", self.notes)
