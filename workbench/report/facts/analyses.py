"""The facts of waveforms, rhythms, cleaning and clinical results."""

import numpy as np

from workbench.core.data import (
    PhaseLocking,
    TimeFrequency,
    Waveforms,
)
from workbench.core.data.navigator import NavigatorImages
from workbench.core.data.reports import PinnedView, ReportNotes
from workbench.report.facts import spectra
from workbench.report.facts.components import component_facts
from workbench.report.facts.findings import findings_facts
from workbench.report.facts.head_movement import movement_facts
from workbench.report.facts.navigator import navigator_facts
from workbench.report.facts.registry import Facts, facts
from workbench.report.facts.structures import structure_facts

facts.register(component_facts)
facts.register(spectra.spectra_facts)
facts.register(spectra.coherence_facts)
facts.register(spectra.cluster_facts)
facts.register(movement_facts)
facts.register(NavigatorImages, navigator_facts)
facts.register(findings_facts)
facts.register(structure_facts)


@facts.register
def _(waveforms: Waveforms) -> Facts:
    return {
        "kind": "waveforms",
        "title": waveforms.title,
        "names": list(waveforms.names),
        "range": [float(waveforms.values.min()), float(waveforms.values.max())],
        "unit": waveforms.unit,
        "sfreq": waveforms.sfreq,
        "window_ms": np.round(waveforms.times[[0, -1]] * 1e3, 3).tolist(),
        **({"notes": list(waveforms.notes)} if waveforms.notes else {}),
    }


@facts.register
def _(result: TimeFrequency) -> Facts:
    return {
        "kind": "time-frequency",
        "title": result.title,
        **({"method": result.method} if result.method else {}),
        "measures": list(result.measures),
        "n_channels": len(result.names),
        "trials": result.trials,
        "n_frequencies": len(result.frequencies),
        "band": result.frequencies[[0, -1]].round(4).tolist(),
        "window_ms": np.round(result.times[[0, -1]] * 1e3, 3).tolist(),
        "longest_edge_ms": round(float(result.edges.max()) * 1e3),
        "baseline_ms": result.baseline and [round(time * 1e3, 3) for time in result.baseline],
        "baseline_mode": result.baseline_mode,
    }


@facts.register
def _(locking: PhaseLocking) -> Facts:
    pair, row, column = at = locking.peak()
    return {
        "kind": "phase locking",
        "title": locking.title,
        "trials": list(locking.trials),
        "pairs": len(locking.pairs),
        "frequencies": locking.frequencies[[0, -1]].tolist(),
        "window_ms": np.round(locking.times[[0, -1]] * 1e3, 3).tolist(),
        "shuffles": locking.shuffles,
        "correction": locking.correction,
        "significant_pairs": int(locking.significant().any(axis=(1, 2)).sum()),
        "field_spread_pairs": int(locking.spread.sum()),
        "peak_pair": [locking.names[each] for each in locking.pairs[pair]],
        "peak_frequency": float(locking.frequencies[row]),
        "peak_time_ms": round(float(locking.times[column]) * 1e3, 3),
        "peak_value": round(float(locking.values[locking.measure][at]), 4),
        "peak_p": round(float(locking.p[locking.test][at]), 6),
    } | ({"notes": list(locking.notes)} if locking.notes else {})


@facts.register
def _(notes: ReportNotes) -> Facts:
    known = {"words": len(notes.text.split()), "left_out": list(notes.leave_out)}
    return {"kind": "report notes", **known, "included": list(notes.include)}


@facts.register
def _(view: PinnedView) -> Facts:
    return {"kind": "pinned view", "caption": view.caption, "anonymous": view.anonymous}
