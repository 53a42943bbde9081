"""Cortical maps of a time-frequency box, quick enough to follow the mouse. SI units."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from workbench.core.data import (
    Array,
    Covariance,
    Epochs,
    Evoked,
    Forward,
    SourceEstimate,
    SourceMap,
    StoredActivity,
)
from workbench.core.data.estimate import POWER, SHOWN_UNITS
from workbench.core.data.modalities import Modality, good_among, modelled, with_kinds
from workbench.core.errors import InputError, unknown
from workbench.core.feedback import collecting_warnings, note, stage, warn
from workbench.core.imaging.methods import Inverse
from workbench.core.imaging.minimum_norm.operator import linear_operator
from workbench.core.imaging.priors.source_covariance import suited_loose
from workbench.core.imaging.problem import ImagingProblem, imaging_problem
from workbench.core.signal.trial_sets import epochs_of
from workbench.core.spectral.cortex.imaging import (
    Box,
    baseline_box,
    box_over,
    over_baseline,
    rayleigh_level,
)
from workbench.core.spectral.cortex.measures import POWER_MEASURES, SEED_MEASURES
from workbench.core.spectral.cortex.trials import Span, WhiteTrials, white_trials

TITLES = {
    "power": "Power",
    "evoked": "Evoked power",
    "induced": "Induced power",
    "dspm": "Spectral dSPM",
    "plf": "PLF",
    "plv": "PLV",
    "imaginary": "Imaginary coherence",
    "wpli": "wPLI",
}
_FEW_TRIALS = 20
_SAMPLES_PER_DEVIATION = 4
_MOST_VALUES = 100_000_000


@dataclass(frozen=True)
class Imager:
    """A `kernel` (sources, k, rank) that takes the white `trials` to nAm; `notes` describe it."""

    kernel: Array
    trials: WhiteTrials
    notes: tuple[str, ...]
    modality: Modality

    def described(self, found: SourceMap) -> SourceMap:
        """Return one of its maps with the notes, and with any EEG named in the title."""
        return replace(found, title=with_kinds(found.title, self.modality), notes=self.notes)

    def box(self, times: Span, band: Span, cycles: float | Span) -> Box:
        turns = cycles if isinstance(cycles, tuple) else (cycles, cycles)
        return box_over(self.kernel, self.trials, self.trials.tones(band, turns), times)


def imager_of(
    epochs: Epochs, problem: ImagingProblem, inverse: Inverse, along_normals: bool = False
) -> Imager:
    """Return the minimum norm and the white trials. The `problem` has the noise of one trial."""
    forward = problem.forward
    with stage(0, 0.5):
        operator = linear_operator(
            problem,
            "mne",
            inverse.snr,
            inverse.depth,
            suited_loose(forward, inverse.loose),
            inverse.weights,
        )
    kernel = operator.kernel
    if along_normals and not operator.fixed:
        if forward.sources.normals is None:
            raise InputError("Sources on a lattice have no normal. Use the strongest orientation.")
        kernel = forward.sources.normals[:, None].astype(np.float32) @ kernel
    with stage(0.5, 1):
        trials = white_trials(problem, epochs)
    notes = (
        f"{trials.count} trials, {problem.channels_note}, rank {problem.rank}",
        forward.model_note,
        f"SNR {inverse.snr:g}, depth {inverse.depth:g}, loose {operator.loose:g}",
    )
    return Imager(kernel * np.float32(1e9), trials, notes, problem.modality)


def check_measure(measure: str, trials: int, has_baseline: bool, has_seed: bool) -> None:
    if measure not in TITLES:
        raise unknown("measure", measure, tuple(TITLES))
    title, is_phase = TITLES[measure], measure not in POWER_MEASURES
    if trials < 2 and (is_phase or measure == "induced"):
        raise InputError(f"{title} compares trials, and there is one. Give more, or map power.")
    if is_phase and trials < _FEW_TRIALS:
        warn(
            f"With {trials} trials, random phases alone give a locking of about "
            f"{(np.pi / 4 / trials) ** 0.5:.2f}. Use {_FEW_TRIALS} trials or more."
        )
    if is_phase and has_baseline:
        note(f"{title} takes no baseline, so that was not used.")
    if has_seed and measure not in SEED_MEASURES:
        note(f"{title} takes no seed, so that was not used.")
    if measure == "plv":
        warn(
            "Field spread alone gives a high PLV around the seed, and so does a response that "
            "both sources have to the stimulus. Compare with wpli and plf."
        )


def settled_seed(box: Box, measure: str, seed: int | None) -> int | None:
    """The seed's row if `measure` takes one: by default the source with the most power."""
    if measure not in SEED_MEASURES:
        return None
    if seed is None:
        return int(box.power().argmax())
    if not 0 <= seed < len(box.kernel):
        raise InputError(f"There is no source {seed}: they are 0 to {len(box.kernel) - 1}.")
    if not box.kernel[seed].any():
        raise InputError(f"No sensor sees source {seed}. Choose another seed.")
    return seed


def with_baseline(
    values: Array, box: Box, measure: str, baseline: Span | None
) -> tuple[Array, str]:
    """`values` (sources, ...) of `box` as they are shown, and their unit."""
    if measure not in POWER_MEASURES:
        return values, ""
    if measure != "dspm" and baseline is None:
        return values, SHOWN_UNITS[POWER][0]
    ratio = over_baseline(values, baseline_box(box, baseline).mean(measure))
    return (ratio, "") if measure == "dspm" else (100 * (ratio - 1), "%")


def title_of(measure: str, band: Span, unit: str, forward: Forward, seed: int | None) -> str:
    hertz = "–".join(dict.fromkeys(f"{round(each, 1):g}" for each in band))
    title = f"{TITLES[measure]}{' change' * (unit == '%')} {hertz} Hz"
    if seed is None:
        return title
    x, y, z = np.rint(forward.sources.positions[seed] * 1e3).astype(int)
    return f"{title} to ({x}, {y}, {z}) mm"


def map_of(
    box: Box,
    forward: Forward,
    times: Span,
    band: Span,
    measure: str,
    seed: int | None,
    baseline: Span | None,
) -> SourceMap:
    """The mean of `measure` over the `box` of `times` and `band`."""
    check_measure(measure, box.trials.count, baseline is not None, seed is not None)
    with stage(0, 0.1):
        seed = settled_seed(box, measure, seed)
    with stage(0.1, 0.9):
        values = box.mean(measure, seed)
    with stage(0.9, 1):
        values, unit = with_baseline(values, box, measure, baseline)
    when = f"{times[0] * 1e3:z.0f} to {times[1] * 1e3:z.0f} ms"
    title = f"{title_of(measure, band, unit, forward, seed)}, {when}"
    return SourceMap(forward.sources, values, title, unit)


def estimate_of(
    box: Box,
    forward: Forward,
    name: str,
    band: Span,
    measure: str,
    seed: int | None,
    baseline: Span | None,
    decimate: int | None,
    notes: Sequence[str],
) -> SourceEstimate:
    """The course of `measure` through the `box`, at each `decimate`-th sample off its edges."""
    trials = box.trials
    check_measure(measure, trials.count, baseline is not None, seed is not None)
    finest = min(tone.deviation for tone in box.tones)
    decimate = decimate or max(int(finest / _SAMPLES_PER_DEVIATION), 1)
    samples = box.common_samples(decimate)
    if len(samples) * len(forward.sources) > _MOST_VALUES:
        raise InputError(
            f"{len(samples)} samples at {len(forward.sources)} sources are too many. "
            "Raise decimate, or shorten the window."
        )
    with stage(0.3, 0.35):
        seed = settled_seed(box, measure, seed)
    with stage(0.35, 0.95):
        values = box.course(measure, samples, seed)
    with stage(0.95, 1):
        values, unit = with_baseline(values, box, measure, baseline)
    notes = list(notes)
    if seed is not None:
        notes.append(f"Seed: source {seed}")
    if measure == "plf" and len(box.tones) == 1:
        notes.append(_chance_note(trials.count, values.size))
    shown, factor = SHOWN_UNITS[POWER]
    return SourceEstimate(
        forward.sources,
        # In SI units, a power's square is too small for single precision.
        StoredActivity(values.astype(float) / factor if unit == shown else values),
        trials.sfreq / decimate,
        trials.time_of(int(samples[0])),
        len(samples),
        title_of(measure, band, unit, forward, seed),
        name,
        unit=POWER if unit == shown else unit,
        signed=unit == "%",
        comparison=unit == "%",
        notes=tuple(notes),
        head_to_mri=forward.head_to_mri,
    )


def _chance_note(trials: int, tests: int) -> str:
    alone, anywhere = rayleigh_level(trials, 0.05), rayleigh_level(trials, 0.05 / tests)
    return f"Rayleigh p < 0.05 above {alone:.3f}; over all sources and times, above {anywhere:.3f}"


def wavelet_note(box: Box, cycles: Span) -> str:
    turns = " to ".join(dict.fromkeys(f"{each:g}" for each in cycles))
    centres = ", ".join(f"{tone.frequency:.3g}" for tone in box.tones)
    return f"Wavelets of {turns} cycles at {centres} Hz"


@dataclass
class _Kept:
    model: tuple[Forward, Covariance, tuple[str, ...]]
    imager: Imager
    warnings: list[str]
    place: tuple[object, ...] = ()
    box: Box | None = None


# The latest trials only, and only while their average lives: they can take much memory.
_kept: WeakKeyDictionary[Evoked, _Kept] = WeakKeyDictionary()
_lock = threading.Lock()


def spectral_map(
    evoked: Evoked,
    forward: Forward,
    noise: Covariance,
    times: Span,
    frequencies: Span,
    cycles: float | Span = 7,
    measure: str = "dspm",
    seed_row: int | None = None,
    baseline: Span | None = None,
    channels: Sequence[str] = (),
) -> SourceMap:
    """The step of this name with its usual inverse, for views: `times` and `baseline` are in s.

    `cycles` is one number, or those at the two `frequencies`. The kernel and the white trials are
    kept while the same objects are given, and the coefficients while the box stays the same.
    """
    with _lock:
        kept, model = _kept.get(evoked), (forward, noise, tuple(channels))
        if kept is None or kept.model != model:
            _kept.clear()
            with stage(0, 0.7), collecting_warnings() as warnings:
                epochs, sensors = epochs_of(evoked), evoked.sensors
                rows = good_among(sensors, modelled(sensors, channels))
                problem = imaging_problem(sensors, rows, forward, noise)
                imager = imager_of(epochs, problem, Inverse())
            kept = _kept[evoked] = _Kept(model, imager, warnings)
        for text in kept.warnings:
            warn(text)
        box, place = kept.imager.box(times, frequencies, cycles), (times, frequencies, cycles)
        if kept.box and kept.place == place:
            box = kept.box
        kept.box, kept.place = box, place
    with stage(0.7, 1):
        found = map_of(box, forward, times, frequencies, measure, seed_row, baseline)
    return kept.imager.described(found)
