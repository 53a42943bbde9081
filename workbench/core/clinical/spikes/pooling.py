"""The spikes of all runs as the sensors would have seen them with the head in one place."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np

from workbench.core.clinical.spikes.positions import SAME_POSE, brain_in_helmet, shifts_between
from workbench.core.clinical.spikes.run_fits import usable_rows
from workbench.core.clinical.spikes.setup import Placement, Selection, SpikeSetup
from workbench.core.data import Array, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import placed
from workbench.core.data.modalities import KINDS_OF
from workbench.core.dipoles.background import noise_of_pieces
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.noise import ChosenNoise
from workbench.core.errors import InputError
from workbench.core.feedback import aside, warn
from workbench.core.forward.field_maps.remapping import Remapping, moving
from workbench.core.signal.averaging.arithmetic import joined_projections, rows_like

_FAR, _PIECES = 0.03, 72


class CommonHead:
    """Brings the spikes in `rows` to the placement that is nearest to them all.

    `sensors` are those there. What is bad, projected or removed in any run is so in them, but for
    the MEG channels that moving the head rebuilds. `noise` is that of one spike, on `channels`.
    """

    def __init__(self, setup: SpikeSetup, rows: Array, channels: Selection) -> None:
        self._runs, self._channels = setup.runs, channels
        self._counts = Counter(setup.placement(setup.spikes.moment(row)) for row in rows)
        self.modality = self._runs[0].modality(channels)
        rates = {self._runs[run].windows.recording.sfreq for run, _ in self._counts}
        if max(rates) > 1.001 * min(rates):
            raise InputError(
                f"The runs are sampled at {min(rates):g} and {max(rates):g} Hz, so their spikes "
                "cannot be averaged. Save them at one rate, or use fit-spikes."
            )
        self._middle, self._moved = self._middle_and_others()
        self.sensors = self._shared_sensors()
        self._remapping, self.fitter = cache(self._remapping_of), cache(self._fitter)
        with aside():
            self.noise = self._pooled_noise()

    def _own(self, placement: Placement) -> Sensors:
        return self._runs[placement.run].sensors(self.modality, placement.pose)

    def _middle_and_others(self) -> tuple[Placement, set[Placement]]:
        every = sorted(self._counts)
        sensors = [self._own(each) for each in every]
        poses = [e.device_to_head.matrix for e in sensors if e.device_to_head and not e.needs_sss]
        if len(poses) < len(every) or not len(placed(sensors[0])):
            return self._counts.most_common(1)[0][0], set()
        places = brain_in_helmet(np.array(poses))
        apart = np.array([shifts_between(places, each) for each in places])
        middle = int((apart**2 @ [self._counts[each] for each in every]).argmin())
        if (farthest := apart[middle].max()) > _FAR:
            warn(
                f"In run {every[apart[middle].argmax()].run + 1} the head lay {farthest * 1e3:.0f} "
                "mm from its usual place. Averaging over so far amplifies the noise."
            )
        return every[middle], {every[k] for k in np.flatnonzero(apart[middle] > SAME_POSE)}

    def _shared_sensors(self) -> Sensors:
        sensors = self._own(self._middle)
        for placement in sorted(self._counts.keys() - {self._middle}):
            own = self._own(placement)
            rebuilt = own.names_of(own.of_kind(*MEG, with_bads=True)) * (placement in self._moved)
            bads = (name for name in own.bads if name not in rebuilt)
            sensors = replace(
                sensors.with_bads(name for name in bads if sensors.find(name) is not None),
                projections=joined_projections(sensors.projections, own.projections),
                removed=joined_projections(sensors.removed, own.removed),
            )
        return sensors

    def _remapping_of(self, placement: Placement) -> tuple[Remapping | None, Array]:
        """Only the field's change is mapped. What the map cannot hold stays, so that the noise
        keeps its finest patterns, and the whitener does not magnify the map's errors in them."""
        own = self._own(placement)
        rows = rows_like(self.sensors, own, placement.run + 1)
        if placement not in self._moved:
            return None, rows
        there, here = (moving(own, each.head_position()) for each in (self.sensors, own))
        kept, matrix = np.searchsorted(there.outputs, there.inputs), there.matrix.copy()
        matrix[kept] += np.eye(len(kept)) - here.matrix[kept]
        return replace(there, matrix=matrix), rows

    def own_fitter(self, placement: Placement) -> DipoleFitter:
        """Return the fitter for one spike as it was measured at a `placement`."""
        return self._runs[placement.run].fitter(self._channels, placement.pose)

    def rows_in(self, sensors: Sensors) -> Array:
        """Return the good channels of a run that the comparison needs, moved or not."""
        rows = sensors.of_kind(*KINDS_OF[self.modality])
        return rows if self._moved else np.intersect1d(rows, usable_rows(sensors, self._channels))

    def brought(self, data: Array, placement: Placement) -> Array:
        """Return `data` (all channels, samples), measured at a `placement`, as `sensors` see it."""
        if len(self._counts) == 1:
            return data
        remapping, rows = self._remapping(placement)
        if remapping:
            data = data.copy()
            data[remapping.outputs] = remapping.matrix @ data[remapping.inputs]
        data = data[rows]
        self.sensors.projector.apply(data)
        return data

    def _pooled_noise(self) -> ChosenNoise:
        """Each placement gives quiet spans by its share of the spikes."""
        own = self._runs[self._middle.run].sound(self.modality)
        if len(self._counts) == 1 or not own.pieces:
            return own.noise
        pieces = []
        for run in sorted({each.run for each in self._counts}):
            quiet = self._runs[run].sound(self.modality).pieces
            own_spikes = sorted(each for each in self._counts.elements() if each.run == run)
            count = min(round(_PIECES * len(own_spikes) / self._counts.total() + 0.5), len(quiet))
            for k in range(count):
                piece = quiet[k * len(quiet) // count]
                pieces.append(self.brought(piece, own_spikes[k * len(own_spikes) // count]))
        found = noise_of_pieces(self.sensors, pieces, True, self.modality)
        return own.noise._replace(covariance=found) if found else own.noise

    def _fitter(self, count: int, channels: Selection | None = None) -> DipoleFitter:
        """The fitter for an average of `count` spikes, on `channels` of the same kinds or fewer."""
        channels, run = (
            self._channels if channels is None else channels,
            self._runs[self._middle.run],
        )
        if count == 1 == len(self._counts):
            return run.fitter(channels, self._middle.pose)
        return run.fitter_for(self.sensors, usable_rows(self.sensors, channels), self.noise, count)
