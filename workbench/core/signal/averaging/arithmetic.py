"""New averages from old: sub-averages, weighted sums, several runs, another sampling rate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Averages, Evoked, Projection, Sensors
from workbench.core.data.head_positions import movement_of
from workbench.core.data.kinds import ANALOG, MEG
from workbench.core.data.layout import placed
from workbench.core.data.sensors import head_shift
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, stage, warn
from workbench.core.filters.resampling import interpolation, reach_of
from workbench.core.signal.averaging.scatter import pooled

_MEDIAN_BYTES = 200e6
# The variance of the median of many Gaussian trials, over that of their mean.
_MEDIAN_VARIANCE = np.pi / 2


def derived(evoked: Evoked, what: str) -> Evoked:
    """The "odd", "even", "plus-minus", "standard-error" or "median" companion of a mean."""
    count, epochs = round(evoked.trials), evoked.epochs
    if evoked.plus_minus is None or evoked.standard_error is None or epochs is None:
        raise InputError(f"The {what} average of {evoked.name!r} needs two trials at least.")
    odd, even = count - count // 2, count // 2
    if what == "median":
        data, trials = _median(evoked), count / (_MEDIAN_VARIANCE if count > 2 else 1.0)
    else:
        data, trials = {
            "odd": (evoked.data + 2 * even / count * evoked.plus_minus, odd),
            "even": (evoked.data - 2 * odd / count * evoked.plus_minus, even),
            "plus-minus": (evoked.plus_minus, 4 / (1 / odd + 1 / even)),
            "standard-error": (evoked.standard_error, count),
        }[what]
    name = f"{evoked.name} ({what})"
    return replace(_without_trials(evoked), name=name, data=data, trials=trials)


def _without_trials(evoked: Evoked) -> Evoked:
    return replace(evoked, standard_error=None, plus_minus=None, epochs=None)


def _median(evoked: Evoked) -> Array:
    """The recording is read once for each group of channels that fits in memory."""
    assert evoked.epochs
    epochs, trials, out = evoked.epochs, evoked.epochs.accepted, np.empty_like(evoked.data)
    passes = min(int(8 * out.size * len(trials) / _MEDIAN_BYTES) + 1, len(out))
    for done, rows in enumerate(np.array_split(np.arange(len(out)), passes)):
        with stage(done / passes, (done + 1) / passes):
            out[rows] = np.median(epochs.read(trials, rows), axis=0, overwrite_input=True)
    evoked.sensors.projector.apply(out)  # A median is not linear, so it leaves the subspace.
    return out


def weighted_sum(
    name: str, parts: Sequence[Evoked], weights: Sequence[float] | None = None
) -> Evoked:
    """The sum of independent averages; by default the mean of all their trials.

    Its noise is that of an average of 1 / Σ(weight² / trials) trials.
    """
    first, counts = parts[0], np.array([part.trials for part in parts], float)
    factors = counts / counts.sum() if weights is None else np.array(weights, float)
    if len(factors) != len(parts) or np.abs(factors).max() < 1e-15:
        raise InputError(
            f"{len(parts)} conditions need {len(parts)} weights, not all of them zero."
        )
    for part in parts:
        if (
            part.times.shape != first.times.shape
            or np.abs(part.times - first.times).max() > 0.1 / first.sfreq
        ):
            raise InputError(
                f"{part.name!r} and {first.name!r} differ in window or sampling rate. "
                "Average them with the same window, or resample."
            )
    data = np.tensordot(factors, [part.data for part in parts], axes=1)
    errors = [part.standard_error for part in parts if part.standard_error is not None]
    error = (
        np.sqrt(np.tensordot(factors**2, np.square(errors), axes=1))
        if len(errors) == len(parts)
        else None
    )
    baseline = first.baseline if all(part.baseline == first.baseline for part in parts) else None
    trials = round(1 / float((factors**2 / counts).sum()), 9)
    noise = pooled([part.noise for part in parts], factors**2 / counts)
    return Evoked(
        name, first.sensors, data, first.sfreq, first.start, trials, baseline, error, noise=noise
    )


def merged_runs(runs: Sequence[Averages], allowed_shift: float) -> Averages:
    """Each condition's mean over the trials of all runs, at the first run's head position.

    A channel that is bad in any run is bad, and every run's projections apply. Models leave out
    the patterns that ICA removed from any run.
    """
    sensors = runs[0].sensors
    parts: dict[str, list[Evoked]] = {}
    for number, run in enumerate(runs, start=1):
        rows = rows_like(sensors, run.sensors, number)
        _check_head(runs[0].sensors, run.sensors, number, allowed_shift)
        bads = [name for name in run.sensors.bads if sensors.find(name) is not None]
        sensors = replace(
            sensors.with_bads(bads),
            projections=joined_projections(sensors.projections, run.sensors.projections),
            removed=joined_projections(sensors.removed, run.sensors.removed),
        )
        for each in run.conditions:
            error = None if each.standard_error is None else each.standard_error[rows]
            parts.setdefault(each.name, []).append(
                replace(each, data=each.data[rows], standard_error=error)
            )
    if partial := [name for name, found in parts.items() if len(found) < len(runs)]:
        note(f"Not every run has {listing(map(repr, partial))}; the runs that do were averaged.")
    projected = replace(sensors.after_projection(), movement=_movement(runs))
    return Averages(
        tuple(
            replace(weighted_sum(name, found).with_sensors(sensors), sensors=projected)
            for name, found in parts.items()
        )
    )


def check_alike(runs: Sequence[Averages]) -> None:
    """Refuse runs whose sensors, compensation or SSS differ."""
    for number, run in enumerate(runs, start=1):
        rows_like(runs[0].sensors, run.sensors, number)


def _movement(runs: Sequence[Averages]) -> Array | None:
    """`Sensors.movement` of the runs' mean: their own, and their offsets from the first."""
    first = runs[0].sensors.device_to_head
    poses = [each.matrix for run in runs if (each := run.sensors.device_to_head)]
    if not first or len(poses) < len(runs):
        return None
    trials = np.array([sum(each.trials for each in run.conditions) for run in runs])
    own = [
        np.zeros((6, 6)) if run.sensors.movement is None else run.sensors.movement for run in runs
    ]
    return movement_of(first, np.array(poses), trials) + np.average(own, axis=0, weights=trials)


def joined_projections(
    known: tuple[Projection, ...], others: tuple[Projection, ...]
) -> tuple[Projection, ...]:
    """Return the `known` projections, and those enabled `others` that are not among them."""
    return known + tuple(
        each
        for each in others
        if each.enabled
        and not any(old.enabled and np.array_equal(each.vectors, old.vectors) for old in known)
    )


def rows_like(sensors: Sensors, other: Sensors, number: int) -> Array:
    """Return the rows in run `number`, of the sensors `other`, of the first run's `sensors`."""
    if missing := [name for name in sensors.names if other.find(name) is None]:
        raise InputError(f"Run {number} lacks the channels {listing(missing)} of the first run.")
    rows, meg = np.array([other.index(name) for name in sensors.names]), placed(sensors)
    grades = {sensors.grade, other.grade}
    processed = {(each.needs_sss, each.sss_rank is None) for each in (sensors, other)}
    if (
        len(grades) > 1
        or len(processed) > 1
        or not np.allclose(sensors.coils.centres[meg], other.coils.centres[rows[meg]], atol=0.003)
    ):
        raise InputError(
            f"Run {number} differs from the first in its sensors, compensation or SSS. "
            "Clean all runs alike."
        )
    return rows


def _check_head(first: Sensors, other: Sensors, number: int, allowed: float) -> None:
    if number == 1 or not len(first.of_kind(*MEG)):
        return
    if not (first.device_to_head and other.device_to_head):
        warn("A run has no head position, so movement between the runs cannot be checked.")
    elif (shift := head_shift(first, other)) > allowed:
        warn(
            f"The head moved by up to {shift * 1e3:.1f} mm between runs 1 and {number}. "
            "Sources located from their average are blurred and shifted."
        )


def cropped(evoked: Evoked, span: tuple[float, float]) -> Evoked:
    """The average between the samples nearest to the ends of `span` (s), with its noise."""
    first, last = map(evoked.sample_at, span)
    if last <= first:
        raise InputError("The span must end after it begins, and hold two samples at least.")
    begin, end = evoked.times[[first, last]].tolist()
    old = evoked.baseline
    baseline = old and (max(old[0], begin), min(old[1], end))
    data, error, plus_minus = (
        None if each is None else each[:, first : last + 1].copy()
        for each in (evoked.data, evoked.standard_error, evoked.plus_minus)
    )
    assert data is not None
    return replace(
        evoked,
        data=data,
        start=begin,
        baseline=baseline if baseline and baseline[0] < baseline[1] else None,
        standard_error=error,
        plus_minus=plus_minus,
        epochs=None,
    )


def resampled(evoked: Evoked, sfreq: float) -> Evoked:
    """The average at the multiples of 1 / `sfreq` within its span, by a Kaiser-windowed sinc.

    The gain is 1 up to 80% of the lower of the two Nyquist frequencies, and 0 above it.
    """
    old, count = evoked.times, len(evoked.times)
    first, last = np.ceil(old[0] * sfreq - 1e-3), np.floor(old[-1] * sfreq + 1e-3)
    if not 2 <= (new := int(last - first) + 1) <= 100 * count:
        raise InputError(
            f"At {sfreq:g} Hz the average would have {new} samples. Choose another rate."
        )
    times = np.arange(first, last + 1) / sfreq
    positions, ratio = (times - old[0]) * evoked.sfreq, sfreq / evoked.sfreq
    reach, (taps, weights) = reach_of(ratio), interpolation(positions, ratio)
    padded = np.pad(evoked.data, ((0, 0), (reach + 1, reach + 1)), "reflect", reflect_type="odd")
    data = np.transpose(
        [padded[:, at + reach + 1] @ row for at, row in zip(taps, weights, strict=True)]
    )
    coded = ~np.isin(evoked.sensors.kinds, ANALOG)
    data[coded] = evoked.data[coded][:, np.rint(positions).astype(int).clip(0, count - 1)]
    # A lower rate leaves less noise than was measured, which errs on the safe side.
    return replace(_without_trials(evoked), data=data, sfreq=sfreq, start=float(times[0]))
