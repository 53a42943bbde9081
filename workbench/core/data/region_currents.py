"""The samples of a recording whose channels are the currents of regions."""

from dataclasses import replace

import numpy as np

from workbench.core.data.recording import Recording
from workbench.core.data.regions import Regions
from workbench.core.record import Array, record


@record("region-currents")
class RegionCurrents:
    """The currents (A·m) of `regions`, followed by the channels `kept` of the `measured` recording.

    The currents are `weights` (regions, len(rows)) times its channels `rows`. It has no filters:
    they act on the currents, so that an analysis can still reach behind them. `notes` say how the
    weights were made.
    """

    measured: Recording
    rows: Array
    weights: Array
    kept: Array
    regions: Regions
    notes: tuple[str, ...] = ()

    def read(self, start: int, stop: int, channels: Array) -> Array:
        """Return the samples (channels, stop - start) in SI units."""
        channels, count = np.asarray(channels), len(self.weights)
        out, is_current = np.empty((len(channels), stop - start)), channels < count
        weights, kept = self.weights[channels[is_current]], self.kept[channels[~is_current] - count]
        step = self.measured.block_length()
        for first in range(start, stop, step) if len(weights) else ():
            block = self.measured.read(first, last := min(first + step, stop), self.rows)
            out[is_current, first - start : last - start] = weights @ block
        if len(kept):
            out[~is_current] = self.measured.read(start, stop, kept)
        return out


def measured_behind(recording: Recording) -> Recording | None:
    """Return the sensors' recording that regions' currents come from, with their filters and marks.

    Artefacts are judged there, where their limits are known. It is None for any other recording.
    """
    source = recording.source
    if not isinstance(source, RegionCurrents):
        return None
    measured, own = source.measured, recording.sensors
    kept = measured.sensors.names_of(source.kept)
    bad = [name for name in kept if name in own.bads]
    sensors = measured.sensors.with_bads(bad, set(kept) - set(bad))
    return replace(
        measured,
        sensors=replace(sensors, band=own.band),
        filters=recording.filters,
        annotations=recording.annotations,
    )
