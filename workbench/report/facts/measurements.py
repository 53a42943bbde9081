"""The facts of recordings, averages and what is fitted to them."""

from collections import Counter

import numpy as np

from workbench.core.data import (
    Annotations,
    Averages,
    Covariance,
    DipoleModel,
    Dipoles,
    Events,
    Projections,
    Recording,
    Sensors,
    Spikes,
    Table,
    Transform,
)
from workbench.core.data.operators import SssRecord, variance_of
from workbench.core.data.spikes import ACCEPTED, CANDIDATE, REJECTED
from workbench.core.noise.subspaces import meg_rank
from workbench.report.facts.registry import Facts, facts
from workbench.report.region import model_facts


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
        **(
            {"coil_misfits_mm": [round(each * 1e3, 1) for each in sensors.coil_misfits]}
            if sensors.coil_misfits
            else {}
        ),
        "head_points": len(sensors.digitization.xyz) if sensors.digitization else 0,
    }


def _trial_facts(recording: Recording) -> Facts:
    if not (trials := recording.trials):
        return {}
    return {
        "trials": len(trials) * trials.averaged,
        "conditions": dict(Counter(map(trials.name_of, trials.codes.tolist() * trials.averaged))),
        "trial_samples": trials.length,
        **({"metadata": list(trials.metadata.titles)} if trials.metadata else {}),
        "window_ms": [round(time * 1e3, 3) for time in trials.window(recording.sfreq)],
    }


@facts.register
def _(recording: Recording) -> Facts:
    return {
        "kind": "trials" if recording.trials and recording.averaged == 1 else "recording",
        **_trial_facts(recording),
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
    runs = len(spikes.runs)
    return {
        "kind": "spikes",
        **{name: int((spikes.verdicts == each).sum()) for name, each in verdicts.items()},
        "marked_by_hand": int(np.isnan(spikes.scores).sum()),
        "duration_s": sum(each.duration for each in spikes.runs),
        **({"by_run": np.bincount(spikes.run, minlength=runs).tolist()} if runs > 1 else {}),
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
    return {"kind": "dipoles", "dipoles": len(dipoles), "window_ms": span} | model_facts(dipoles)


@facts.register
def _(model: DipoleModel) -> Facts:
    known: Facts = {"kind": "dipole model", "dipoles": len(model.dipoles)}
    known |= model_facts(model.dipoles)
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
