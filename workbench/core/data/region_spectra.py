"""The power spectra of regions' currents."""

from typing import Literal

import numpy as np

from workbench.core.data.regions import Regions
from workbench.core.data.sources import SourceMap
from workbench.core.data.spectra import Band, band_bins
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

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the regions."""
        return self.regions.names

    def amplitudes(self) -> Array:
        """Return the amplitude densities (regions, frequencies) in nAm/√Hz."""
        return np.sqrt(self.density) * _NANO

    def band_power(self, band: Band) -> Array:
        """Return the power (regions,) within `band` (Hz), in (A·m)²."""
        step = self.frequencies[1] - self.frequencies[0]
        return self.density[:, band_bins(self.frequencies, band)].sum(axis=1) * step

    def relative_power(self, band: Band) -> Array:
        """Return the power (regions,) within `band` (Hz), as a fraction of that within `whole`."""
        return self.band_power(band) / self.band_power(self.whole)

    def peak_frequency(self, band: Band) -> Array:
        """Return the frequency (regions,) in Hz of the highest peak within `band`; NaN if none."""
        part = band_bins(self.frequencies, band)
        return self.frequencies[part][self.density[:, part].argmax(axis=1)]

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
