"""Cortical maps of a time-frequency box, quick enough to follow the mouse. SI units."""

import threading
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from workbench.core.data import Array, Covariance, Evoked, Forward, SourceMap
from workbench.core.data.estimate import POWER, SHOWN_UNITS
from workbench.core.data.kinds import MEG
from workbench.core.errors import InputError, unknown
from workbench.core.feedback import collecting_warnings, stage, warn
from workbench.core.imaging.minimum_norm.operator import linear_operator
from workbench.core.imaging.priors.source_covariance import suited_loose
from workbench.core.imaging.problem import imaging_problem
from workbench.core.spectral.cortex.imaging import Box, baseline_box, box_over, over_baseline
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


@dataclass(frozen=True)
class Inverse:
    """The minimum norm's settings, as `linear_operator` takes them, and the channels `rows`."""

    snr: float = 3
    depth: float = 0.8
    loose: float | None = None
    weights: Array | None = None
    rows: Array | None = None
    along_normals: bool = False


_USUAL = Inverse()


@dataclass(frozen=True)
class Imager:
    """A `kernel` (sources, k, rank) that takes the white `trials` to nAm; `notes` describe it."""

    kernel: Array
    trials: WhiteTrials
    notes: tuple[str, ...]

    def box(self, times: Span, band: Span, cycles: float | Span) -> Box:
        turns = cycles if isinstance(cycles, tuple) else (cycles, cycles)
        return box_over(self.kernel, self.trials, self.trials.tones(band, turns), times)


def imager_of(
    evoked: Evoked, forward: Forward, noise: Covariance, inverse: Inverse = _USUAL
) -> Imager:
    """`evoked` must know its trials, and `noise` is that of one of them."""
    if not evoked.epochs:
        raise InputError(f"{evoked.name} is an average without its trials. Give its recording.")
    sensors = evoked.sensors
    rows = sensors.of_kind(*MEG)
    rows = rows if inverse.rows is None else np.intersect1d(rows, inverse.rows)
    if not len(rows):
        raise InputError("No good MEG channel is selected. Select others, or mark fewer bad.")
    problem = imaging_problem(sensors, rows, forward, noise)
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
    if inverse.along_normals and not operator.fixed:
        if forward.sources.normals is None:
            raise InputError("Sources on a lattice have no normal. Use the strongest orientation.")
        kernel = forward.sources.normals[:, None].astype(np.float32) @ kernel
    with stage(0.5, 1):
        trials = white_trials(problem, evoked.epochs)
    notes = (
        f"{trials.count} trials, {len(problem.rows)} channels, rank {problem.rank}",
        forward.model_note,
        f"SNR {inverse.snr:g}, depth {inverse.depth:g}, loose {operator.loose:g}",
    )
    return Imager(kernel * np.float32(1e9), trials, notes)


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
        warn(f"{title} takes no baseline, so that was not used.")
    if has_seed and measure not in SEED_MEASURES:
        warn(f"{title} takes no seed, so that was not used.")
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
    when = f"{times[0] * 1e3:.0f} to {times[1] * 1e3:.0f} ms"
    title = f"{title_of(measure, band, unit, forward, seed)}, {when}"
    return SourceMap(forward.sources, values, title, unit)


@dataclass
class _Kept:
    model: tuple[Forward, Covariance]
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
) -> SourceMap:
    """The step of this name with its usual inverse, for views: `times` and `baseline` are in s.

    `cycles` is one number, or those at the two `frequencies`. The kernel and the white trials are
    kept while the same objects are given, and the coefficients while the box stays the same.
    """
    with _lock:
        kept = _kept.get(evoked)
        if kept is None or kept.model != (forward, noise):
            _kept.clear()
            with stage(0, 0.7), collecting_warnings() as warnings:
                imager = imager_of(evoked, forward, noise)
            kept = _kept[evoked] = _Kept((forward, noise), imager, warnings)
        for text in kept.warnings:
            warn(text)
        box, place = kept.imager.box(times, frequencies, cycles), (times, frequencies, cycles)
        if kept.box and kept.place == place:
            box = kept.box
        kept.box, kept.place = box, place
    with stage(0.7, 1):
        return map_of(box, forward, times, frequencies, measure, seed_row, baseline)
