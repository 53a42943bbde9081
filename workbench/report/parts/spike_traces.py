"""Which traces show a spike: MEG over it and opposite, a chain of EEG on each side, and the ECG."""

from contextlib import suppress

import numpy as np

from workbench.core.data import Array, Evoked
from workbench.core.data.findings import Finding
from workbench.core.errors import InputError
from workbench.core.signal.montage import AVERAGE, Trace, derive, montage_traces, plain_traces
from workbench.io.presets import built_in_presets
from workbench.report.figures.spikes import TraceGroup

_OVER_IT, _OPPOSITE, _ELECTRODES, _SHORTEST_CHAINS = 6, 3, 8, 5


def _values(evoked: Evoked, traces: list[Trace]) -> Array:
    data = derive(traces, np.arange(len(evoked.data)), evoked.data)
    return data - np.median(np.nan_to_num(data), axis=1, keepdims=True)


def _group(evoked: Evoked, title: str, traces: list[Trace]) -> TraceGroup:
    return TraceGroup(title, traces[0].kind, [e.label for e in traces], _values(evoked, traces))


def _strongest(values: Array, count: int) -> Array:
    return np.sort(np.argsort(-np.nan_to_num(np.abs(values)))[:count])


def _meg(spike: Finding, sample: int) -> list[TraceGroup]:
    evoked, sensors, patterns = spike.evoked, spike.evoked.sensors, spike.dipole.patterns
    if not len(rows := sensors.of_kind("grad")) and not len(rows := sensors.of_kind("mag")):
        return []
    # The model's field, so that a noisy channel does not take a place.
    is_modelled = patterns is not None and np.nan_to_num(patterns[0, rows]).any()
    field = patterns[0] if patterns is not None and is_modelled else evoked.data[:, sample]
    own = rows[_strongest(field[rows], _OVER_IT)]
    places = sensors.coils.centres
    if sensors.device_to_head:
        places = sensors.device_to_head.move(places, "device")
    signs = set(np.sign(places[own, 0]).tolist())
    if signs not in ({-1}, {1}):
        own = rows[_strongest(field[rows], _OVER_IT + _OPPOSITE)]
        return [_group(evoked, "MEG over it", plain_traces(sensors, own))]
    others = rows[places[rows, 0] * places[own[0], 0] < 0]
    mirrored = places[own[np.abs(field[own]).argmax()]] * [-1, 1, 1]
    opposite = others[np.linalg.norm(places[others] - mirrored, axis=1).argsort()[:_OPPOSITE]]
    pair = (own, np.sort(opposite))[:: 1 if signs == {-1} else -1]
    return [
        _group(evoked, f"{side} MEG", plain_traces(sensors, each))
        for side, each in zip(("Left", "Right"), pair, strict=True)
        if len(each)
    ]


def _eeg(evoked: Evoked, sample: int) -> list[TraceGroup]:
    """The temporal or the parasagittal chains, whichever show more; else the largest channels."""
    sensors, chains = evoked.sensors, []
    lines = built_in_presets("montages")["Longitudinal bipolar"]
    for first in (0, _ELECTRODES):
        with suppress(InputError):
            pairs = montage_traces(sensors, lines[first : first + _ELECTRODES])
            chains.append([e for e in pairs if sensors.good[[e.row, *e.reference]].all()])
    if groups := [_group(evoked, "EEG", each) for each in chains if len(each) >= _SHORTEST_CHAINS]:
        return [max(groups, key=lambda each: np.nan_to_num(np.abs(each.data[:, sample])).max())]
    if len(sensors.of_kind("eeg")) > 1:
        traces = [each for each in montage_traces(sensors, AVERAGE) if sensors.good[each.row]]
        title = "EEG less its mean"
    else:
        traces, title = plain_traces(sensors, sensors.of_kind("eeg", "bipolar")), "EEG"
    if not traces:
        return []
    rows = _strongest(_values(evoked, traces)[:, sample], _ELECTRODES)
    return [_group(evoked, title, [traces[row] for row in rows])]


def traces_of(spike: Finding) -> dict[str, list[TraceGroup]]:
    """Return the groups of traces by "MEG", "EEG" and "ECG", for those that were recorded."""
    evoked = spike.evoked
    sample = evoked.sample_at(float(spike.dipole.time[0]))
    heart = plain_traces(evoked.sensors, evoked.sensors.of_kind("ecg")[:1])
    found = {"MEG": _meg(spike, sample), "EEG": _eeg(evoked, sample)}
    found["ECG"] = [_group(evoked, "ECG", heart)] if heart else []
    return {name: groups for name, groups in found.items() if groups}
