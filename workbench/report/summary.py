"""What a result holds, in a few facts."""

from collections import Counter
from collections.abc import Callable
from functools import singledispatch
from typing import Any, TypeVar

import numpy as np

from workbench.core.data import (
    Anatomy,
    Annotations,
    Averages,
    Coregistration,
    Covariance,
    DipoleModel,
    Dipoles,
    Events,
    Forward,
    PhaseLocking,
    Projections,
    Recording,
    Regions,
    Sensors,
    SourceEstimate,
    SourceMap,
    SourceSpace,
    Spikes,
    Table,
    TimeFrequency,
    Transform,
    Waveforms,
)
from workbench.core.data.navigator import NavigatorImages
from workbench.core.data.operators import SssRecord
from workbench.core.data.principal import variance_of
from workbench.core.data.spikes import ACCEPTED, CANDIDATE, REJECTED
from workbench.core.data.reports import PinnedView, ReportNotes
from workbench.core.forward.bem import Bem
from workbench.core.forward.head_model import HeadModel
from workbench.core.signal.subspaces import meg_rank
from workbench.report import spectra
from workbench.report.components import component_facts
from workbench.report.findings import findings_facts
from workbench.report.head_movement import movement_facts
from workbench.report.navigator import navigator_facts
from workbench.report.structures import structure_facts

T = TypeVar("T")
Facts = dict[str, Any]

_MOST_PRINTED_COLUMNS, _MOST_PRINTED_ROWS = 13, 400


@singledispatch
def facts(result: object) -> Facts:
    """Plain values, fit for JSON. A key ends in its unit, unless that is Hz or there is none."""
    return {"kind": type(result).__name__.lower()}


def declare_facts(kind: type[T]) -> Callable[[Callable[[T], Facts]], Callable[[T], Facts]]:
    """Declare `function(result)`, which sums up a result of your own type `kind` in a dict.

    Its values are plain, fit for JSON, and a key ends in its unit, as in `latency_ms`.
    """

    def declare(function: Callable[[T], Facts]) -> Callable[[T], Facts]:
        check_own(kind, function)
        facts.register(kind, function)
        return function

    return declare


def check_own(kind: type, function: object) -> None:
    """What is said of a built-in result must not depend on which plugins happen to be loaded."""
    if kind.__module__.startswith("workbench.") and not function.__module__.startswith(
        "workbench."
    ):
        raise TypeError(f"{kind.__name__} is a built-in type. A plugin describes its own types.")


facts.register(component_facts)
facts.register(spectra.spectra_facts)
facts.register(spectra.coherence_facts)
facts.register(spectra.cluster_facts)
facts.register(movement_facts)
facts.register(NavigatorImages, navigator_facts)
facts.register(findings_facts)
facts.register(structure_facts)


def _sss_facts(sss: SssRecord) -> Facts:
    temporal = sss.temporal and {"temporal_ms": sss.temporal * 1e3, "correlation": sss.correlation}
    known = np.isfinite(sss.origin).all()
    return {
        **({"program": sss.program} if sss.program else {}),
        "frame": sss.frame,
        "origin_mm": np.round(sss.origin * 1e3, 1).tolist() if known else None,
        "orders": [sss.inner_order, sss.outer_order],
        **(temporal or {}),
        "calibrated": sss.calibrated,
        "cross_talk": sss.cross_talk,
        "movement_compensated": sss.movement_compensated,
    }


def _sensor_facts(sensors: Sensors) -> Facts:
    return {
        "system": sensors.system,
        "channels": sensors.counts(),
        "bads": list(sensors.bads),
        "band": sensors.band and [round(edge, 4) for edge in sensors.band],
        "projections": [each.name for each in sensors.projections if each.enabled],
        "compensation_grade": sensors.compensation.grade if sensors.compensation else 0,
        "meg_rank": meg_rank(sensors),
        "sss_rank": sensors.sss_rank,
        **({"sss": _sss_facts(sensors.sss)} if sensors.sss else {}),
        **({"removed": [each.name for each in sensors.removed]} if sensors.removed else {}),
        "head_position": sensors.device_to_head is not None,
        "head_points": len(sensors.digitization.xyz) if sensors.digitization else 0,
    }


@facts.register
def _(recording: Recording) -> Facts:
    return {
        "kind": "recording",
        "sfreq": recording.sfreq,
        "n_samples": recording.n_samples,
        "duration_s": recording.duration,
        "first_sample": recording.file_offset,
        **_sensor_facts(recording.sensors),
        "annotations": len(recording.annotations),
        "categories": [category.name for category in recording.categories],
    }


@facts.register
def _(averages: Averages) -> Facts:
    first = averages.conditions[0]
    rejected = {
        each.name: dict(each.epochs.causes()[:8])
        for each in averages.conditions
        if each.epochs and each.epochs.rejected
    }
    return {
        "kind": "averages",
        "sfreq": first.sfreq,
        "n_samples": len(first.times),
        "window_ms": np.round(first.times[[0, -1]] * 1e3, 3).tolist(),
        "conditions": {each.name: each.trials for each in averages.conditions},
        **({"rejected_by": rejected} if rejected else {}),
        **_sensor_facts(first.sensors),
    }


@facts.register
def _(events: Events) -> Facts:
    codes = {str(code): count for code, count in events.histogram().items()}
    return {"kind": "events", "events": len(events), "codes": codes}


@facts.register
def _(spikes: Spikes) -> Facts:
    verdicts = {"candidates": CANDIDATE, "accepted": ACCEPTED, "rejected": REJECTED}
    return {
        "kind": "spikes",
        **{name: int((spikes.verdicts == each).sum()) for name, each in verdicts.items()},
        "marked_by_hand": int(np.isnan(spikes.scores).sum()),
        "duration_s": spikes.n_samples / spikes.sfreq,
    }


@facts.register
def _(covariance: Covariance) -> Facts:
    return {
        "kind": "covariance",
        "n_channels": len(covariance.channels),
        "n_samples": covariance.samples,
        **({"rank": covariance.rank, "shrinkage": covariance.shrinkage} if covariance.rank else {}),
        "bads": list(covariance.bads),
        "projections": [each.name for each in covariance.projections],
    }


@facts.register
def _(projections: Projections) -> Facts:
    known: Facts = {"kind": "projections", "projections": [each.name for each in projections.items]}
    shares = {each.name: variance_of(each) for each in projections.items}
    percents = {name: round(100 * share, 1) for name, share in shares.items() if share is not None}
    return known | ({"variance_percent": percents} if percents else {})


@facts.register
def _(transform: Transform) -> Facts:
    shift = np.round(transform.matrix[:3, 3] * 1e3, 2).tolist()
    return {
        "kind": "transform",
        "from": transform.source,
        "to": transform.target,
        "shift_mm": shift,
    }


@facts.register
def _(dipoles: Dipoles) -> Facts:
    span = np.round([dipoles.time.min() * 1e3, dipoles.time.max() * 1e3], 3).tolist()
    return {"kind": "dipoles", "dipoles": len(dipoles), "window_ms": span}


@facts.register
def _(model: DipoleModel) -> Facts:
    known: Facts = {"kind": "dipole model", "dipoles": len(model.dipoles)}
    known["off"] = (np.flatnonzero(~model.enabled) + 1).tolist()
    known["window_ms"] = model.span and [round(time * 1e3, 3) for time in model.span]
    if model.singular_values is not None:
        known["singular_values"] = model.singular_values[: model.subspace + 5].round(1).tolist()
        known["subspace"] = model.subspace
    if model.correlations is not None:
        known["correlations"] = model.correlations.round(3).tolist()
    return known


@facts.register
def _(table: Table) -> Facts:
    return {"kind": "table", "rows": len(table), "columns": len(table.titles)}


@facts.register
def _(annotations: Annotations) -> Facts:
    return {
        "kind": "annotations",
        "labels": dict(Counter(mark.label for mark in annotations.items)),
    }


@facts.register
def _(anatomy: Anatomy) -> Facts:
    t1 = anatomy.t1
    return {
        "kind": "anatomy",
        "name": anatomy.name,
        "voxels": t1 and list(t1.data.shape),
        "voxel_mm": t1 and np.round(t1.voxel_size * 1e3, 3).tolist(),
        "triangles": {name: len(each.triangles) for name, each in anatomy.surfaces.items()},
        "cortex_vertices": [len(each.white.xyz) for each in anatomy.cortex],
        "parcellation": anatomy.parcellation is not None,
        "landmarks": anatomy.landmarks is not None,
        "mni_coordinates": anatomy.to_mni is not None,
        **({"caveat": anatomy.caveat} if anatomy.caveat else {}),
    }


@facts.register
def _(result: Coregistration) -> Facts:
    median = round(result.median_distance * 1e3, 2) if result.used.any() else None
    return {
        "kind": "coregistration",
        "anatomy": result.anatomy.name,
        "points": len(result.used),
        "left_out": int((~result.used & np.isfinite(result.distances)).sum()),
        "median_distance_mm": median,
        "shift_mm": np.round(result.head_to_mri.matrix[:3, 3] * 1e3, 2).tolist(),
        **({"caveat": result.anatomy.caveat} if result.anatomy.caveat else {}),
    }


@facts.register
def _(head: HeadModel) -> Facts:
    origin = np.round(head.conductor.origin * 1e3, 1).tolist()
    known: Facts = {"kind": "head model", "model": head.title, "origin_head_mm": origin}
    if isinstance(bem := head.conductor, Bem):
        known["triangles"] = [len(surface.triangles) for surface in bem.surfaces[::-1]]
        known["conductivities_S_per_m"] = list(bem.conductivities[::-1])
    if head.anatomy:
        known["subject"] = head.anatomy.name
        known |= {"caveat": head.anatomy.caveat} if head.anatomy.caveat else {}
    return known


def _source_facts(sources: SourceSpace) -> Facts:
    return {
        "subject": sources.anatomy.name,
        "space": "cortex" if sources.vertices else "volume",
        "sources": len(sources),
        **({"left_and_right": list(map(len, sources.vertices))} if sources.vertices else {}),
        "spacing_mm": round(sources.spacing * 1e3, 2) or None,
        **({} if sources.areas is None else {"area_cm2": round(float(sources.areas.sum()) * 1e4)}),
        **({"caveat": sources.anatomy.caveat} if sources.anatomy.caveat else {}),
    }


@facts.register
def _(sources: SourceSpace) -> Facts:
    return {"kind": "source space", **_source_facts(sources)}


@facts.register
def _(forward: Forward) -> Facts:
    return {
        "kind": "forward model",
        **({"head_model": forward.model, "left_out": forward.left_out} if forward.model else {}),
        "n_channels": len(forward.channels),
        "compensation_grade": forward.grade,
        "orientation": "fixed" if forward.fixed else "free",
        **_source_facts(forward.sources),
    }


@facts.register
def _(source_map: SourceMap) -> Facts:
    return {
        "kind": "source map",
        "title": source_map.title,
        "range": [float(source_map.values.min()), float(source_map.values.max())],
        "unit": source_map.unit,
        **_source_facts(source_map.sources),
    }


@facts.register
def _(estimate: SourceEstimate) -> Facts:
    last = estimate.start + (estimate.n_samples - 1) / estimate.sfreq
    return {
        "kind": "source estimate",
        "method": estimate.method,
        "condition": estimate.condition,
        "unit": estimate.shown_unit,
        "signed": estimate.signed,
        "sfreq": estimate.sfreq,
        "n_samples": estimate.n_samples,
        "window_ms": [round(estimate.start * 1e3, 3), round(last * 1e3, 3)],
        **({"notes": list(estimate.notes)} if estimate.notes else {}),
        **_source_facts(estimate.sources),
    }


@facts.register
def _(regions: Regions) -> Facts:
    sizes = {each.name: len(each.rows) for each in regions.items}
    return {"kind": "regions", "regions": sizes, **_source_facts(regions.sources)}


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
    }


@facts.register
def _(notes: ReportNotes) -> Facts:
    known = {"words": len(notes.text.split()), "left_out": list(notes.leave_out)}
    return {"kind": "report notes", **known, "included": list(notes.include)}


@facts.register
def _(view: PinnedView) -> Facts:
    return {"kind": "pinned view", "caption": view.caption, "anonymous": view.anonymous}


def _spelt(value: Any) -> str:
    match value:
        case None | [] | "":
            return "none"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:g}"
        case list():
            return ", ".join(map(_spelt, value))
        case dict():
            parts = (
                f"{key} ({_spelt(v)})" if isinstance(v, dict) else f"{key}: {_spelt(v)}"
                for key, v in value.items()
            )
            return ", ".join(parts) or "none"
    return str(value)


def fact_texts(known: Facts) -> dict[str, str]:
    return {name: _spelt(value) for name, value in known.items()}


def fact_lines(known: Facts) -> list[str]:
    width = max(map(len, known))
    return [f"{name:<{width}}  {text}" for name, text in fact_texts(known).items()]


def summary(result: object) -> str:
    """A result as text for a terminal."""
    if (
        isinstance(result, Table)
        and len(result.titles) <= _MOST_PRINTED_COLUMNS
        and len(result) <= _MOST_PRINTED_ROWS
    ):
        cells = [result.titles, *([_spelt(cell) for cell in row] for row in result.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    if isinstance(result, DipoleModel):
        return "\n".join([*fact_lines(facts(result)), summary(result.dipoles)])
    if not isinstance(result, Dipoles):
        return "\n".join(fact_lines(facts(result)))
    titles = ["time/ms", "x/mm", "y/mm", "z/mm", "Q/nAm", "g/%", "vol/mm^3"]
    columns = [result.time * 1e3, *result.position.T * 1e3, result.amplitude * 1e9]
    rows = np.column_stack([*columns, result.goodness * 100, result.volume * 1e9])
    lines = ["".join(f"{title:>10}" for title in titles) + "   (head frame)"]
    return "\n".join(lines + ["".join(f" {value:9.1f}" for value in row) for row in rows])
