"""Which traces a page shows, and in which lanes."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from workbench.core.cleaning.ssp.homogeneous import is_corrected
from workbench.core.data import Array, Sensors
from workbench.core.data.kinds import ANALOG, KINDS, MEG
from workbench.core.data.layout import is_on_scalp
from workbench.core.errors import unknown
from workbench.core.signal.montage import AVERAGE, REFERENTIAL, Trace, montage_traces, plain_traces
from workbench.gui.views.traces.page import TracePage
from workbench.gui.views.traces.regions import region_lanes
from workbench.io.presets import presets

MODES = {"Stacked": "stacked", "Butterfly": "butterfly", "By region": "regions"}
_FAINT, _MOST_IN_A_MONTAGE = 0.03, 40
_USUAL_SCALES = {
    "grad": 600.0,
    "mag": 2000.0,
    "ref_meg": 50_000.0,
    "eeg": 100.0,
    "bipolar": 100.0,
    "source": 200.0,
    "eog": 500.0,
    "ecg": 2000.0,
    "emg": 500.0,
}


@dataclass
class Settings:
    """How the user likes to see the recording. `start` and `length` are in seconds.

    Stacked, `count` channels show from number `first`. `scales` are as in `Look`.
    """

    mode: str = "stacked"
    start: float = 0.0
    length: float = 10.0
    first: int = 0
    count: int = 24
    montage: str = ""
    remove_dc: bool = True
    clip: bool = False
    scales: dict[str, float] = field(default_factory=_USUAL_SCALES.copy)


class Arrangement(NamedTuple):
    """`hidden` is the number of channels that can be scrolled to; `montage` is the one shown."""

    traces: tuple[Trace, ...]
    lanes: tuple[int, ...]
    titles: tuple[str, ...]
    hidden: int = 0
    montage: str = ""


def arrange(sensors: Sensors, selected: Array | None, settings: Settings) -> Arrangement:
    """A montage, with the EOG and ECG, stays in view below whichever channels are selected."""
    rows, pinned = np.arange(len(sensors)) if selected is None else selected, []
    if settings.montage:
        montages = {REFERENTIAL: REFERENTIAL, AVERAGE: AVERAGE} | presets("montages")
        if (montage := montages.get(settings.montage)) is None:
            raise unknown("montage", settings.montage, montages)
        pinned = montage_traces(sensors, montage) + plain_traces(
            sensors, sensors.of_kind("eog", "ecg")
        )
        rows = np.setdiff1d(rows, sensors.of_kind("eeg", "eog", "ecg", with_bads=True))
    if settings.mode == "stacked":
        # A source montage is made to be read on one page.
        is_montage = set(sensors.kinds) == {"source"} and len(sensors) <= _MOST_IN_A_MONTAGE
        count = len(rows) if is_montage else settings.count
        hidden = max(len(rows) - count, 0)
        first = min(settings.first, hidden)
        traces = tuple(
            plain_traces(sensors, stacked(sensors, rows)[first : first + count]) + pinned
        )
        titles = tuple(trace.label for trace in traces)
        return Arrangement(traces, tuple(range(len(traces))), titles, hidden, settings.montage)
    analog = np.intersect1d(rows, sensors.of_kind(*ANALOG, with_bads=True))
    remaining = plain_traces(sensors, analog if len(analog) or pinned else rows)
    lanes = region_lanes(sensors, remaining) if settings.mode == "regions" else {}
    for kind in [kind for kind in KINDS if not (lanes and kind in MEG)]:
        lanes[_kind_title(sensors, kind)] = [t for t in remaining if t.kind == kind]
    groups = [(title, members) for title, members in lanes.items() if members]
    groups += [(trace.label, [trace]) for trace in pinned]
    return Arrangement(
        tuple(trace for _, members in groups for trace in members),
        tuple(lane for lane, (_, members) in enumerate(groups) for _ in members),
        tuple(title for title, _ in groups),
        montage=settings.montage,
    )


def scales_for(page: TracePage, settings: Settings) -> dict[str, float]:
    """The user's scales, but for traces that are powers of ten from the usual.

    Uncorrected on-scalp sensors hold the room's field. A region's current is that of one of its
    many sources, and so far below a source montage's.
    """
    sensors, scales = page.request.recording.sensors, dict(settings.scales)
    if is_on_scalp(sensors) and not is_corrected(sensors):
        lanes = _lanes_filled(page, "mag")
        scales["mag"] *= float(10 ** np.round(np.log10(lanes))) if 1 < lanes < np.inf else 1
    if "source" in scales and 0 < (lanes := _lanes_filled(page, "source")) < _FAINT:
        scales["source"] *= float(10 ** np.ceil(np.log10(lanes)))
    return scales


def _lanes_filled(page: TracePage, kind: str) -> float:
    """The median swing of one kind's traces, in lanes of its usual scale; 0 if there are none."""
    own = np.array([trace.kind == kind for trace in page.request.traces], bool)
    if not own.any():
        return 0.0
    swings = page.envelope.high[own].max(axis=1) - page.envelope.low[own].min(axis=1)
    return float(np.median(swings.clip(0)) * KINDS[kind].per_si / _USUAL_SCALES[kind])


def stacked(sensors: Sensors, rows: Array) -> Array:
    """In the file's order, but for reference sensors, which would fill CTF's first page."""
    is_reference = np.isin(rows, sensors.of_kind("ref_meg", with_bads=True))
    return np.asarray(rows)[np.argsort(is_reference, kind="stable")]


def _kind_title(sensors: Sensors, kind: str) -> str:
    return f"MEG\n{kind}" if kind in MEG else sensors.title(kind).replace(" ", "\n")
