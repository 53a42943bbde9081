"""Several runs of one visit as one recording, with a seam between each two."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.core.data import Annotation, Array, Events, Recording, Sensors, Table
from workbench.core.data.head_positions import movement_of
from workbench.core.data.layout import placed
from workbench.core.data.recording import SEAM
from workbench.core.data.sensors import head_shift
from workbench.core.data.stored_trials import StoredTrials
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, warn
from workbench.core.forward.field_maps.remapping import moving
from workbench.core.signal.averaging.arithmetic import joined_projections, rows_like
from workbench.core.signal.events.names import events_of_annotations, numbered
from workbench.core.signal.retiming.splicing import SplicedSource, unprojected, with_events

_FAR = 0.025
# mne rejects trials by this one, and parts its filters by `SEAM`.
_BOUNDARY = "BAD boundary"
_SAME_ELECTRODE = 0.005


def joined(
    runs: Sequence[Recording], events: Sequence[Events | None], allowed: float, align: bool
) -> Recording:
    """Return the `runs` end to end, with their `events`, at the first one's head position.

    A channel that is bad in any run is bad, and every run's projections apply. A head that lay
    further than `allowed` (m) from there is moved if `align`, and else refused.
    """
    first = runs[0]
    rows = [_rows_in(first, run, number) for number, run in enumerate(runs, 1)]
    runs = [_at_first(first, run, number, allowed, align) for number, run in enumerate(runs, 1)]
    starts = np.cumsum([0, *(run.n_samples for run in runs)])
    spans = np.array([(number, 0, run.n_samples) for number, run in enumerate(runs)])
    marks: list[Annotation] = []
    for run, at in zip(runs, (starts / first.sfreq).tolist(), strict=False):
        labels = (SEAM,) if first.trials else (_BOUNDARY, SEAM)
        marks += (Annotation(at, 0.0, label) for label in labels if at)
        marks += (replace(mark, onset=mark.onset + at) for mark in run.annotations)
    result = replace(
        first,
        sensors=_sensors(runs),
        n_samples=int(starts[-1]),
        source=SplicedSource(tuple(map(unprojected, runs)), tuple(rows), spans),
        filters=(),
        annotations=tuple(sorted(marks, key=lambda mark: mark.onset)),
        trials=_trials([run.trials for run in runs if run.trials]) if first.trials else None,
        events=None,
    )
    if first.trials or all(each is None for each in events):
        return result
    pairs = zip(runs, events, strict=True)
    every = [events_of_annotations(run) if own is None else own for run, own in pairs]
    codes, names = _codes(every)
    given = {code: value for each in every for code, value in each.given_values.items()}
    samples = np.concatenate([e.samples + at for e, at in zip(every, starts, strict=False)])
    durations = np.concatenate([each.durations for each in every])
    is_kept = np.array_equal(codes, np.concatenate([each.codes for each in every]))
    both = Events(samples, codes, durations, first.sfreq, 0, 0, names, "", given if is_kept else {})
    return with_events(result, both, samples, durations)


def _rows_in(first: Recording, run: Recording, number: int) -> Array:
    """Where a run has the first one's channels, unless the two cannot be one recording."""
    ours, theirs = first.sensors, run.sensors
    if abs(run.sfreq / first.sfreq - 1) > 1e-6:
        raise InputError(
            f"Run {number} is sampled at {run.sfreq:g} Hz, and the first at {first.sfreq:g} Hz. "
            "Resample them to one rate."
        )
    rows = rows_like(ours, theirs, number)
    alike = rows[np.array(theirs.kinds)[rows] == ours.kinds]
    if len(others := np.setdiff1d(np.arange(len(theirs)), alike)):
        raise InputError(
            f"Run {number} has channels that the first lacks, or has as another type: "
            f"{listing(theirs.names_of(others))}. Average each run, and use merge-runs."
        )
    bands = [each.band or (0, first.sfreq / 2) for each in (ours, theirs)]
    if not np.allclose(bands[0], bands[1], rtol=0.01):
        texts = ["{:g} to {:g} Hz".format(*each) for each in bands]
        raise InputError(
            f"Run {number} has a pass band of {texts[1]}, and the first of {texts[0]}. Filter them "
            "alike."
        )
    if ours.reference_name != theirs.reference_name:
        raise InputError(f"The EEG of run {number} has another reference. Give all runs the same.")
    if ours.electrodes and theirs.electrodes:
        gaps = np.linalg.norm(ours.electrodes.xyz - theirs.electrodes.xyz[rows], axis=1)
        if (gaps > _SAME_ELECTRODE).any():
            raise InputError(f"The electrodes of run {number} lay elsewhere. Analyse it apart.")
    windows = {each.trials and (each.trials.first, each.trials.length) for each in (first, run)}
    if len(windows) > 1:
        raise InputError(
            f"Run {number} and the first are not trials of one window. Cut or crop them alike."
        )
    return rows


def _at_first(
    first: Recording, run: Recording, number: int, allowed: float, align: bool
) -> Recording:
    ours, theirs = first.sensors, run.sensors
    if not len(placed(ours)) or not (ours.device_to_head or theirs.device_to_head):
        return run
    if not (ours.device_to_head and theirs.device_to_head):
        raise InputError(
            f"Of runs 1 and {number}, only one has a head position, so it cannot be told whether "
            "the head moved. Analyse them apart."
        )
    if (shift := head_shift(ours, theirs)) <= allowed:
        return run
    if not align:
        raise InputError(
            f"In run {number} the head lay up to {shift * 1e3:.1f} mm from its place in the first, "
            "which would shift and blur the sources. Give the runs one destination in sss, or "
            "choose align; or average each, and use merge-runs."
        )
    moved = moving(theirs, ours.device_to_head).applied(run)
    assert isinstance(moved, Recording)
    tell = note if shift <= _FAR else warn
    tell(f"Run {number} was moved by up to {shift * 1e3:.1f} mm, to the first one's head position.")
    return moved


def _sensors(runs: Sequence[Recording]) -> Sensors:
    sensors, every = runs[0].sensors, [run.sensors for run in runs]
    for other in every[1:]:
        sensors = replace(
            sensors.with_bads(other.bads),
            projections=joined_projections(sensors.projections, other.projections),
            removed=joined_projections(sensors.removed, other.removed),
        )
    gone = [each.vectors for other in every for each in other.projections if each.applied]
    projections = tuple(
        replace(each, applied=each.enabled and any(np.array_equal(each.vectors, e) for e in gone))
        for each in sensors.projections
    )
    sensors = replace(sensors, projections=projections)
    if not sensors.device_to_head or not len(placed(sensors)):
        return sensors
    poses = np.array([each.device_to_head.matrix for each in every if each.device_to_head])
    lengths = np.array([run.n_samples for run in runs])
    own = [np.zeros((6, 6)) if each.movement is None else each.movement for each in every]
    movement = movement_of(sensors.device_to_head, poses, lengths)
    return replace(sensors, movement=movement + np.average(own, axis=0, weights=lengths))


def _codes(parts: Sequence[Events | StoredTrials]) -> tuple[Array, dict[str, str]]:
    """The codes of all runs, and their names. Runs that number them otherwise get new ones."""
    codes = np.concatenate([each.codes for each in parts])
    named = {
        (str(code), each.names[str(code)])
        for each in parts
        for code in np.unique(each.codes).tolist()
        if str(code) in each.names
    }
    if len(dict(named)) == len(named):
        return codes, dict(sorted(named))
    labels = [each.name_of(code) for each in parts for code in each.codes.tolist()]
    values = [int(label) if label.isdecimal() else -1 for label in labels]
    warn("The runs give one code to different conditions, so these were numbered anew by name.")
    return numbered(labels, values)[:2]


def _trials(parts: Sequence[StoredTrials]) -> StoredTrials:
    first, (codes, names) = parts[0], _codes(parts)
    if any(each.baseline != first.baseline for each in parts):
        first = replace(first, baseline=None)
    tables = [each.metadata or Table((), ((),) * len(each)) for each in parts]
    titles = tuple(dict.fromkeys(title for table in tables for title in table.titles))
    rows = (dict(zip(table.titles, row, strict=True)) for table in tables for row in table.rows)
    metadata = Table(titles, tuple(tuple(map(row.get, titles)) for row in rows)) if titles else None
    samples, selection, log, end = [], [], list[tuple[str, ...]](), 0
    for each in parts:  # The events' samples must go on rising, as they do in mne.
        samples.append(end + (each.onsets if each.samples is None else each.samples))
        end = int(samples[-1].max()) + each.length
        selection.append(
            len(log) + (np.arange(len(each)) if each.selection is None else each.selection)
        )
        log += each.drop_log or [()] * len(each)
    return StoredTrials(
        first.first,
        first.length,
        codes,
        names,
        metadata=metadata,
        baseline=first.baseline,
        samples=np.concatenate(samples),
        event_rate=first.event_rate,
        drop_log=tuple(log),
        selection=np.concatenate(selection),
    )
