"""The fit and the maps of a single spike, made off the GUI thread and not saved."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from workbench import api
from workbench.core.clinical.spikes.setup import AFTER, BEFORE, SpikeSetup
from workbench.core.clinical.spikes.tally import is_located
from workbench.core.data import Dipoles, Evoked, Findings, Recording, Sensors, Spikes
from workbench.core.data.modalities import SINGLE_MODALITIES, Modality, modalities, usual_modality
from workbench.core.data.spikes import Moment, SpikeNote
from workbench.core.errors import InputError, WorkbenchError
from workbench.core.feedback import collecting_warnings
from workbench.core.forward.field_maps.helmet import HelmetMap
from workbench.core.forward.field_maps.voltages import VoltageMap
from workbench.core.running.memory import RecentlyUsed
from workbench.core.signal.event_windows import Windows
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.spikes.review import SpikeReview
from workbench.gui.views.maps.painting import SensorMap
from workbench.steps.clinical.spikes.fit import SpikeOptions
from workbench.study.graph import Item
from workbench.study.patient.supplying import supplies

_MAPS_KEPT = 16


class Inspection(NamedTuple):
    """A spike or a cluster's average: the `evoked` around it, and a map for each kind of sensor.

    `dipole` lies at the end of its `path` or on it. Without one, `warnings` say why. The maps are
    first shown for the kind `leading`.
    """

    evoked: Evoked
    maps: dict[Modality, SensorMap]
    leading: Modality
    dipole: Dipoles | None
    path: Dipoles | None
    details: dict[str, Any]
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, found: Findings, row: int, maps: dict[Modality, SensorMap]) -> "Inspection":
        """Return the finding in `row`."""
        finding, path = found.finding(row), found.paths[row] if found.paths else None
        return cls(
            finding.evoked, maps, finding.shown_modality, finding.dipole, path, finding.details
        )

    @property
    def located(self) -> Dipoles | None:
        """The dipole, unless noise would give as good a one."""
        return self.dipole if self.dipole and is_located(self.dipole)[0] else None

    @property
    def time(self) -> float:
        """The time (s) in `evoked` that was fitted."""
        return float(self.dipole.time[0]) if self.dipole else 0.0


def maps_for(sensors: Sensors) -> dict[Modality, SensorMap]:
    """Return the field's map and the voltage's, as far as the sensors have places."""
    maps: dict[Modality, SensorMap] = {}
    for each in (each for each in modalities(sensors) if each in SINGLE_MODALITIES):
        with suppress(InputError):
            maps[each] = HelmetMap(sensors) if each == "meg" else VoltageMap(sensors)
    return maps


class Fitting:
    """What a list's spikes are fitted with. Any thread may `inspect`; they take turns."""

    def __init__(
        self, recordings: Sequence[Recording], spikes: Spikes, arguments: dict[str, Any]
    ) -> None:
        self._recordings, self._spikes = recordings, spikes
        self._phase, self._options = arguments.pop("phase", "peak"), SpikeOptions(**arguments)
        self._lock = threading.Lock()
        self._maps: RecentlyUsed[object, dict[Modality, SensorMap]] = RecentlyUsed(_MAPS_KEPT)

    @cached_property
    def _setup(self) -> SpikeSetup:
        return self._options.setup(self._recordings, self._spikes)

    def inspect(self, moment: Moment, note: SpikeNote) -> Inspection:
        """Return the spike at `moment`. If it cannot be fitted, it still has waveforms and maps."""
        with self._lock, collecting_warnings():
            try:
                channels = self._setup.channels_for(note)
                run = self._setup.runs[moment.run]
                run.sound(run.modality(channels))  # What it warns of is the run's, not the spike's.
                with collecting_warnings() as warnings:
                    found = self._setup.inspect(moment, note, self._phase)
            except WorkbenchError as error:
                return self._unfitted(moment, str(error))
            maps = self._maps_of(moment.run, found.evokeds[0].sensors)
            return Inspection.of(found, 0, maps)._replace(warnings=warnings)

    def _unfitted(self, moment: Moment, why: str) -> Inspection:
        recording, (begin, end) = self._recordings[moment.run], self._options.baseline
        windows = Windows(recording, (begin / 1e3, end / 1e3))
        at, before, after = map(windows.samples, (moment.time, BEFORE, AFTER))
        [data] = windows.around(np.array([at]), before, after)
        sensors, sfreq = recording.sensors, recording.sfreq
        evoked = Evoked("", sensors, data, sfreq, -before / sfreq, 1)
        leading = usual_modality(sensors)
        return Inspection(
            evoked, self._maps_of(moment.run, sensors), leading, None, None, {}, [why]
        )

    def _maps_of(self, run: int, sensors: Sensors) -> dict[Modality, SensorMap]:
        if (maps := self._maps.get((run, sensors.bads))) is None:
            own = replace(sensors, device_to_head=self._recordings[run].sensors.device_to_head)
            self._maps.keep((run, sensors.bads), maps := maps_for(own))
        return maps


class FitRequest(NamedTuple):
    """All that a fit depends on. So no fit can be shown for another spike than its own."""

    fitting: Fitting
    moment: Moment
    seen: str = ""
    is_pinned: bool = True
    channels: tuple[str, ...] = ()

    @classmethod
    def of(cls, fitting: Fitting, spikes: Spikes, row: int) -> "FitRequest":
        """Return the request for the spike in `row`. Its type does not bear on the fit."""
        note = spikes.notes[row]
        return cls(fitting, spikes.moment(row), note.seen, note.is_pinned, note.channels)

    def load(self) -> Inspection:
        note = SpikeNote(seen=self.seen, is_pinned=self.is_pinned, channels=self.channels)
        return self.fitting.inspect(self.moment, note)


def clusters_of(desk: Desk, spikes: Item | None) -> Item | None:
    """Return the clusters that are selected, or else the newest of the list's runs."""
    graph = desk.graph
    made = [
        each
        for each in graph.holding(Findings)
        if each.step == api.cluster_spikes.name and spikes
        if desk.resolver.share_a_run(each, spikes) or each in graph.descendants(spikes)
    ]
    selected = graph.get(desk.focus.selected)
    chosen = [each for each in made if selected in graph.chain(each)] or made
    return graph.chain(chosen[-1])[-1] if chosen else None


class Fittings:
    """Gives the `Fitting` for the list in view, and the same one while only the review changes.

    Spikes are fitted as their clusters were, or else as `inspect-spike` does with no option.
    """

    def __init__(self, desk: Desk, review: SpikeReview) -> None:
        self._desk, self._review = desk, review
        self._made: tuple[object, Fitting] | None = None

    def current(self) -> Fitting:
        """Return it for the list as it is now."""
        desk, item, runs, spikes = (
            self._desk,
            self._review.item,
            self._review.runs,
            self._review.spikes,
        )
        assert spikes is not None
        given, step = {"recording": runs[:1], "spikes": item}, api.inspect_spike
        if clusters := clusters_of(desk, item):
            arguments = desk.graph.arguments(desk.graph.original(clusters), api.cluster_spikes)
        else:
            arguments = {
                k: v for k, v in supplies(desk.resolver, step, given).items() if not callable(v)
            }
        usual = {each.name: each.default for each in fields(SpikeOptions)} | {"phase": "peak"}
        arguments = {k: v for k, v in arguments.items() if k in usual and v != usual[k]}
        arguments.pop("candidates", None)
        state = (
            [each.key for each in runs],
            item and desk.graph.original(item).key,
            {name: _mapped(value, lambda each: each.key) for name, value in arguments.items()},
        )
        if not self._made or self._made[0] != state:
            values = {name: _mapped(value, desk.result) for name, value in arguments.items()}
            recordings = [desk.result(each) for each in runs]
            self._made = state, Fitting(recordings, spikes, values | {"candidates": True})
        return self._made[1]

    def forget(self) -> None:
        self._made = None


def _mapped(value: Any, of_item: Any) -> Any:
    if isinstance(value, list):
        return [_mapped(each, of_item) for each in value]
    return of_item(value) if isinstance(value, Item) else value
