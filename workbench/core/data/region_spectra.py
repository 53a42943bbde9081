"""The power spectra of regions' currents."""

from typing import Literal

import numpy as np

from workbench.core.data.regions import Regions
from workbench.core.data.shapes import check_shapes
from workbench.core.data.sources import SourceMap
from workbench.core.data.spectra import Band, band_bins
from workbench.core.errors import InputError
from workbench.core.record import Array, record

BandQuantity = Literal["relative", "absolute", "peak"]
BAND_QUANTITIES = {
    "relative": ("Relative power", "%"),
    "absolute": ("Power", "nAm²"),
    "peak": ("Peak frequency", "Hz"),
}
"""Each one's title, and the unit in which it is shown."""
_NANO = 1e9


@record("region-spectra")
class RegionSpectra:
    """The one-sided `density` (regions, frequencies) in (A·m)²/Hz of each of `regions`.

    It is the mean over a region's sources, and over `segments`. Relative power is a share of that
    in the band `whole` (Hz). `notes` say how the spectra were made.
    """

    title: str
    regions: Regions
    frequencies: Array
    density: Array
    whole: Band
    segments: int
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        sizes = {"regions": len(self.regions.items)}
        check_shapes(self, sizes, frequencies="frequencies", density="regions, frequencies")

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the regions."""
        return self.regions.names

    def amplitudes(self) -> Array:
        """Return the amplitude densities (regions, frequencies) in nAm/√Hz."""
        return np.sqrt(self.density) * _NANO

    def _bins(self, band: Band) -> slice:
        if band[1] > (top := self.frequencies[-1]) + self.frequencies[1]:
            raise InputError(
                f"These spectra end at {top:g} Hz. End the band there, or compute them again with "
                "a higher end of whole."
            )
        return band_bins(self.frequencies, band)

    def band_power(self, band: Band) -> Array:
        """Return the power (regions,) within `band` (Hz), in (A·m)²."""
        step = self.frequencies[1] - self.frequencies[0]
        return self.density[:, self._bins(band)].sum(axis=1) * step

    def relative_power(self, band: Band) -> Array:
        """Return the power (regions,) within `band` (Hz), as a fraction of that within `whole`."""
        return self.band_power(band) / self.band_power(self.whole)

    def peak_frequency(self, band: Band) -> Array:
        """Return the frequency (regions,) in Hz of the highest peak within `band`; NaN if none."""
        part, walled = self._bins(band), np.pad(self.density, ((0, 0), (1, 1)), "edge")
        is_peak = (self.density > walled[:, :-2]) & (self.density > walled[:, 2:])
        heights = (self.density * is_peak)[:, part]
        return np.where(heights.any(axis=1), self.frequencies[part][heights.argmax(axis=1)], np.nan)

    def in_band(self, band: Band, quantity: BandQuantity = "relative") -> Array:
        """Return one of the `BAND_QUANTITIES` (regions,), in the unit in which it is shown."""
        if quantity == "peak":
            return self.peak_frequency(band)
        if quantity == "absolute":
            return self.band_power(band) * _NANO**2
        return self.relative_power(band) * 100

    def band_map(self, band: Band, quantity: BandQuantity = "relative") -> SourceMap:
        """Return `in_band` on the sources. It is 0 outside the regions, and without a peak."""
        name, unit = BAND_QUANTITIES[quantity]
        values = self.regions.painted(np.nan_to_num(self.in_band(band, quantity)))
        title = f"{name}, {band[0]:g} to {band[1]:g} Hz"
        return SourceMap(self.regions.sources, values, title, unit, self.notes)
