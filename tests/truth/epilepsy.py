"""Finding spikes by their size over the background, and clustering those of a visit's runs.

The detector's constants were chosen on `sample` with seeds under 100. These seeds are others, and
it never saw `sample_ecog`.
"""

from collections import defaultdict
from itertools import product

import numpy as np

from tests.support.spikes import tally
from tests.support.spiking_runs import seated, simulated_run, visit
from tests.truth import Figure, eeg
from tests.truth.heads import REPORTED, true_head
from workbench import api

HAS_QUICK_PART = False
SIZES = (2, 2.5, 3, 3, 4, 6)
"""A minute is simulated for each, in each head, with each noise and each kind of focus."""
_SPIKES, _LONE = 24, "no source twice"
_KINDS = {"meg": "Tangential spikes in MEG", "eeg": "Radial spikes in EEG"}


def detections(data, name, seed):
    """Yield the kind, the size or `_LONE`, whether the noise is slow, and the spikes found and the
    false ones in a minute. Each minute has two foci of its own."""
    places = true_head(data, name).sources(_SPIKES, seed)[0]
    for by in _KINDS:
        seat = seated(data, name, places, radial=by == "eeg", seed=seed)
        for number, (size, slow) in enumerate(product((*SIZES, _LONE), (True, False))):
            foci = np.arange(_SPIKES) if size == _LONE else 2 * number + np.arange(_SPIKES) % 2
            times = 3 if size == _LONE else size
            run = simulated_run(data, seat, foci, times, by, 60, 200.0, seed := seed + 1, slow)
            yield by, size, slow, tally(api.find_spikes(run.recording).onsets, run.peaks)


def detection_figures(data, seed=24000):
    cells = defaultdict(list)
    for number, name in enumerate(REPORTED):
        for by, size, slow, counts in detections(data, name, seed + 100 * number):
            cells[by, size].append((slow, number, *counts))
    for (by, size), minutes in cells.items():
        slow, unseen, hits, false = np.transpose(minutes)
        found, in_slow, in_other, in_unseen = (
            hits[chosen].mean() / _SPIKES
            for chosen in (slow >= 0, slow == 1, slow == 0, unseen > 0)
        )
        measured = (
            f"{found:.0%} of {_SPIKES * len(hits)} (slow noise {in_slow:.0%}, 1/f {in_other:.0%}; "
            f"{REPORTED[1]} {in_unseen:.0%}); {false.mean():.1f} false a minute"
        )
        least = 0.8 if size != _LONE and size >= 3 else 0.0
        target = f"{'80%; ' if least else ''}under 2 false"
        times = f"3 times the background, {_LONE}" if size == _LONE else f"{size:g} times"
        yield Figure(
            f"{_KINDS[by]}, {times}", measured, target, found >= least and false.mean() < 2
        )


def _errors(findings, positions):
    """How far (mm) each true position is from the nearest cluster."""
    gaps = np.linalg.norm(findings.dipoles.position[:, None] - positions, axis=2)
    return gaps.min(axis=0, initial=np.inf) * 1e3


def visit_figures(data, name, seed):
    runs = visit(data, name, seed, sfreq=200.0)
    recordings = [each.recording for each in runs]
    findings = api.cluster_spikes(recordings, api.find_spikes(recordings))
    errors, summary = _errors(findings, runs[0].positions), findings.summary
    sides = [int(summary.get(side, 0)) for side in ("Left", "Right")]
    yield Figure(
        f"Three runs up to 14 mm apart, each with 6 left and 2 right spikes, {name}",
        f"{len(findings.dipoles)} clusters, {errors[0]:.1f} and {errors[1]:.1f} mm off; "
        f"{sides[0]} left and {sides[1]} right",
        "two clusters within 5 mm; both sides",
        len(findings.dipoles) == 2 and errors.max() < 5 and min(sides) > 0,
    )
    example = runs[1].peaks[runs[1].foci == 1][0]
    similar = api.find_similar_spikes(recordings, 1e3 * example, run=2)
    hits, false = np.sum(
        [tally(similar.of_run(k).onsets, e.peaks[e.foci == 1]) for k, e in enumerate(runs)], axis=0
    )
    measured = f"{hits} of 6, and {false} others"
    check = f"Spikes like a right one of the second of those runs, {name}"
    yield Figure(check, measured, "all, and 1 other at most", hits == 6 and false <= 1)


def radial_figures(data, name, seed):
    (run,) = visit(data, name, seed, (12, 0), True, [(0, 0, 0)], by="eeg", sfreq=200.0)
    spikes = api.find_spikes(recording := run.recording)
    is_true = np.abs(spikes.onsets[:, None] - run.peaks).min(axis=1) < 0.05
    electric = sum(note.seen == "eeg" for note in spikes.pick(is_true).notes)
    in_meg = tally(api.find_spikes(recording, channels=["meg"]).onsets, run.peaks)[0]
    measured = f"{is_true.sum()} of 12 found, {electric} as EEG only; the MEG alone finds {in_meg}"
    yield Figure(f"A radial focus, {name}", measured, "10 as EEG only", electric >= 10)
    for case, how in [("no MRI", None), ("own surfaces", "surfaces")]:
        trans, shown = eeg.placed(data, name, recording, how)
        findings = api.cluster_spikes(recording, spikes, trans=trans)
        error, count = _errors(findings, shown(run.positions))[0], len(findings.dipoles)
        measured, met = f"{count} cluster, {error:.1f} mm off", count == 1 and error < 10
        yield Figure(f"Its cluster, {case}", measured, "one, within 10 mm", met)


def measured_figure(data):
    recording = api.read(data / "epilepsy/temporal_spikes_raw.fif")
    marks = np.array([each.onset for each in recording.annotations if each.label == "spike"])
    onsets = api.find_spikes(recording).onsets
    gaps = np.abs(onsets[:, None] - marks).min(axis=0, initial=np.inf)
    at, near = ([int(k) + 1 for k in np.flatnonzero(gaps <= most)] for most in (0.05, 0.3))
    return Figure(
        "A patient's five marked discharges in 20 s of EEG",
        f"{at} found within 50 ms, {near} within 300 ms; {len(onsets)} candidates in all",
        "all within 50 ms",
        len(at) == len(marks),
    )


def figures(data, quick):
    for number, name in enumerate(REPORTED):
        yield from visit_figures(data, name, 241 + number)
        yield from radial_figures(data, name, 251 + number)
    yield measured_figure(data)
    yield from detection_figures(data)
