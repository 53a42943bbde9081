"""Which traces the workspace shows in which pane, and how they are loaded."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from workbench import api
from workbench.core.data import Recording, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.errors import InputError, WorkbenchError
from workbench.core.signal.montage import AVERAGE, REFERENTIAL, Trace, montage_traces, plain_traces
from workbench.gui.desk.display_filter import filtered
from workbench.gui.desk.filter_edges import MAINS_NOTCHES, Edges
from workbench.gui.views.traces.page import PageRequest, TracePage, load_page
from workbench.gui.views.traces.regions import region_lanes
from workbench.io.presets import presets

BANDS = ((1.0, 70.0), (3.0, 70.0), (5.0, 50.0), (10.0, 70.0), (20.0, 70.0))
"""The pass bands (Hz) that are offered for reading."""
TEN_TWENTY = "10-20, average reference"
_BIPOLAR = "Longitudinal bipolar"
_SITES = "Fp1 F7 T7 P7 O1 Fp2 F8 T8 P8 O2 F3 C3 P3 F4 C4 P4 Fz Cz Pz"
_FEWEST_TRACES, _MIDLINE = 8, 0.012


class Lane(NamedTuple):
    """The `traces` that lie over each other. `side` is "left", "right" or empty."""

    title: str
    traces: Sequence[Trace]
    side: str = ""


def montage_names() -> list[str]:
    """Return the EEG montages that can be chosen."""
    return [*presets("montages"), TEN_TWENTY, AVERAGE, REFERENTIAL]


def lanes_by_name(lanes: dict[str, list[Trace]]) -> list[Lane]:
    """Return lanes whose titles tell their side, as "L temporal" and "K1 L temporal" do."""
    sides = {"L": "left", "R": "right", "Left": "left", "Right": "right"}
    return [
        Lane(title, traces, next(filter(None, map(sides.get, title.split()[:2])), ""))
        for title, traces in lanes.items()
    ]


def _in_montage(sensors: Sensors, name: str) -> list[Trace]:
    try:
        if name != TEN_TWENTY:
            return montage_traces(sensors, presets("montages").get(name, name))
        average = tuple(sensors.of_kind("eeg").tolist())
        return [e._replace(reference=average) for e in montage_traces(sensors, _SITES.split())]
    except InputError:
        return []


def _side_of(sensors: Sensors, trace: Trace) -> str:
    if sensors.electrodes is None:
        return ""
    x = sensors.electrodes.xyz[[trace.row, *trace.reference[: len(trace.reference) == 1]], 0].mean()
    return "left" if x < -_MIDLINE else "right" if x > _MIDLINE else ""


class RunView:
    """One run as it is read: through the filter `band`, with `lanes` for each of the panes.

    `montage` is the one that is shown: the wanted one, if the cap has its electrodes.
    """

    def __init__(
        self, recording: Recording, band: tuple[float, float], meg_kind: str, montage: str
    ) -> None:
        sensors = recording.sensors
        mains = next((each for each in MAINS_NOTCHES if each[0] == sensors.mains), ())
        notch = Edges.of(recording).notch or tuple(each for each in mains if each <= band[1])
        self.edges = Edges(*band, notch).within(recording.sfreq)
        self.shown = filtered(recording, self.edges)
        kinds = [meg_kind] if meg_kind in sensors.kinds else MEG
        regions = region_lanes(sensors, plain_traces(sensors, sensors.of_kind(*kinds)))
        self.montage, eeg = self._montage(sensors, montage)
        eeg = eeg or plain_traces(sensors, sensors.of_kind("bipolar", with_bads=True))
        lanes = {
            "MEG": lanes_by_name(regions),
            "EEG": [Lane(each.label, [each], _side_of(sensors, each)) for each in eeg],
            "ECG": [Lane(e.label, [e]) for e in plain_traces(sensors, sensors.of_kind("ecg"))[:1]],
        }
        self.lanes = {pane: each for pane, each in lanes.items() if each}
        self._traces = tuple(t for own in self.lanes.values() for e in own for t in e.traces)

    @staticmethod
    def _montage(sensors: Sensors, wanted: str) -> tuple[str, list[Trace]]:
        if wanted in montage_names() and (traces := _in_montage(sensors, wanted)):
            return wanted, traces
        if len(traces := _in_montage(sensors, _BIPOLAR)) >= _FEWEST_TRACES:
            return _BIPOLAR, traces
        usual = AVERAGE if len(sensors.of_kind("eeg")) >= _FEWEST_TRACES else REFERENTIAL
        return usual, _in_montage(sensors, usual)

    def page(self, samples: range, columns: int) -> TracePage:
        """Return the traces of all panes, which are read together."""
        if not self._traces:
            raise InputError("This run has no good MEG, EEG or ECG channel.")
        return load_page(
            PageRequest(self.shown, self._traces, samples.start, len(samples), columns)
        )


class SourceView:
    """The source montage of a run, made with `arguments` when it is first read.

    Without `arguments`, the recording holds sources already.
    """

    def __init__(self, recording: Recording, arguments: dict[str, Any] | None) -> None:
        self._recording, self._arguments = recording, arguments

    @cached_property
    def _sources(self) -> Recording | str:
        if self._arguments is None:
            return self._recording
        try:
            return api.source_montage(filtered(self._recording, Edges()), **self._arguments)
        except WorkbenchError as error:
            return f"No source montage. {error}"

    def page(self, samples: range, columns: int) -> TracePage:
        """Return one trace for each source."""
        if isinstance(sources := self._sources, str):
            raise InputError(sources)
        traces = tuple(plain_traces(sources.sensors, np.arange(len(sources.sensors))))
        return load_page(PageRequest(sources, traces, samples.start, len(samples), columns))


class SheetRequest(NamedTuple):
    """The `samples` of a `view`, in so many pixel `columns`."""

    view: RunView | SourceView
    samples: range
    columns: int

    def load(self) -> TracePage:
        return self.view.page(self.samples, self.columns)
