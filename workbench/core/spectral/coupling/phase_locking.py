"""Phase locking across trials between pairs of signals."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from workbench.core.data import Array, Evoked
from workbench.core.data.coupling import PHASE_STEPS, PhaseLocking
from workbench.core.errors import InputError, listing, unknown
from workbench.core.feedback import note, progress, stage, warn
from workbench.core.running.parallel import in_order
from workbench.core.signal.trial_sets import accepted_onsets
from workbench.core.spectral.coupling.significance import Ranked, Shuffles, rayleigh, unbiased
from workbench.core.spectral.signals import Signals, sensor_signals
from workbench.core.spectral.time_frequency.wavelets import Wavelets
from workbench.core.statistics.corrections import bonferroni, by_maximum, false_discovery

_FEWEST_TRIALS, _FEW_TRIALS = 5, 20
MOST_SENSORS_IN_PAIRS = 12
Correction = Literal["family-wise", "fdr", "none"]

_TINY = np.float32(1e-30)
_MOST_VALUES, _MOST_PHASES = 10_000_000, 400_000_000
_SIGNALS_AT_ONCE = 16
# A lag is real if the mean sine of the phase differences is this many standard errors from 0.
_REAL_LAG = 3.0
# Below this share of the cross-spectrum, its imaginary part is rounding.
_ROUNDING = 1e-5


class Testing(NamedTuple):
    measure: str = "plv"
    shuffles: int = 200
    correction: Correction = "family-wise"
    alpha: float = 0.05
    seed: int = 0


def checked_testing(testing: Testing) -> Testing:
    """Return `testing` if it has shuffles enough for its alpha."""
    if testing.shuffles < (needed := int(np.ceil(1 / testing.alpha - 1e-9)) - 1):
        raise InputError(
            f"{testing.shuffles} shuffles cannot reach p = {testing.alpha:g}. "
            f"Use at least {needed}, or raise alpha."
        )
    if testing.correction == "fdr" and testing.shuffles < 999:
        share = 1 / (testing.shuffles + 1) / testing.alpha
        warn(
            f"With {testing.shuffles} shuffles, fdr finds only effects that fill {share:.0%} of "
            "the times and frequencies. Use 999 or more, or family-wise."
        )
    return testing


def check_counts(trials: Sequence[Evoked]) -> None:
    """Refuse or warn of conditions with so few trials that chance gives much locking."""
    for each in trials:
        count = len(accepted_onsets(each))
        cause = f"{each.name} has {count} trial{'s' * (count != 1)}"
        advice = "Pool events, shorten the window, or reject fewer."
        if count < _FEWEST_TRIALS:
            raise InputError(f"{cause}; phase locking needs at least {_FEWEST_TRIALS}. {advice}")
        if count < _FEW_TRIALS:
            chance = np.sqrt(np.pi / 4 / count)
            warn(f"{cause}, so few that chance alone gives a PLV of {chance:.2f}. {advice}")


def contrasted(
    trials: list[Evoked], equalise: bool, testing: Testing
) -> tuple[list[Evoked], Testing]:
    """Return two conditions and a test in which their numbers of trials cause no difference."""
    _check_apart(*trials)
    check_counts(trials)
    counts = [len(accepted_onsets(each)) for each in trials]
    if equalise:
        return [_thinned(each, min(counts)) for each in trials], testing
    if counts[0] == counts[1]:
        return trials, testing
    cause = f"The trial counts differ ({counts[0]} and {counts[1]}), and fewer trials give"
    if testing.measure != "plv":
        raise InputError(f"{cause} higher values by chance. Set equalise.")
    note(f"{cause} a higher PLV, so the unbiased PLV² is compared. For PLV, set equalise.")
    return trials, testing._replace(measure="ppc")


def locking_of(
    trials: Sequence[Evoked],
    signals: Signals,
    seed: str | None,
    wavelets: Wavelets,
    time_step: float | None,
    testing: Testing,
) -> PhaseLocking:
    """Return the locking of all pairs of `signals`, or of the `seed`'s, each `time_step` (s)."""
    signals, pairs = _paired(trials, signals, seed)
    with stage(0.2, 0.3):
        conditions = [(each.name, signals.read(each)) for each in trials]
    flat = [np.flatnonzero(~samples.any(axis=2).all(axis=0)) for _, samples in conditions]
    if len(rows := np.unique(np.concatenate(flat))):
        names = listing(signals.names[row] for row in rows)
        warn(f"Flat in some or all trials, and so without a phase: {names}. Mark them bad.")
    # A tenth of the shortest wavelet is about 0.6 of its standard deviation.
    spacing = wavelets.lengths.min() / 10 if time_step is None else time_step
    decimate, times = max(round(spacing * wavelets.sfreq), 1), trials[0].times
    if decimate >= len(times):
        raise InputError("The time step is longer than the window. Shorten it.")
    with stage(0.3, 1):
        result = phase_locking(signals, conditions, times, pairs, wavelets, decimate, testing)
    if len(spread := np.flatnonzero(result.spread)):
        count = f"{len(spread)} pairs, such as " if len(spread) > 1 else ""
        warn(
            f"Field spread can explain the locking of {count}{result.pair_name(spread[0])}: the "
            "lag is 0 or half a turn, as when two signals see one source. Test imaginary or wpli."
        )
    return replace(result, notes=signals.notes)


def _check_apart(first: Evoked, second: Evoked) -> None:
    if first.sfreq != second.sfreq:
        raise InputError("The conditions have different sampling rates. Resample one.")
    assert first.epochs and second.epochs
    same = first.epochs.recording.source is second.epochs.recording.source
    if same and len(shared := np.intersect1d(accepted_onsets(first), accepted_onsets(second))):
        raise InputError(
            f"{first.name} and {second.name} share {len(shared)} trials. Contrast separate ones."
        )


def _thinned(trials: Evoked, count: int) -> Evoked:
    assert trials.epochs
    accepted = trials.epochs.accepted
    kept = accepted[np.linspace(0, len(accepted) - 1, count).round().astype(int)]
    surplus: dict[int, tuple[str, ...]] = {
        int(number): ("surplus",) for number in np.setdiff1d(accepted, kept)
    }
    return replace(trials, epochs=trials.epochs.rejecting(surplus))


def _strongest(trials: Sequence[Evoked], signals: Signals) -> str:
    """The sensor of the commonest type whose average varies most; the conditions count alike."""
    kinds = np.array(trials[0].sensors.kinds)[signals.rows]
    names, counts = np.unique(kinds, return_counts=True)
    sizes = np.nan_to_num(sum(each.data[signals.rows] for each in trials)).std(axis=1)
    return signals.names[np.where(kinds == names[counts.argmax()], sizes, -1).argmax()]


def _paired(trials: Sequence[Evoked], signals: Signals, seed: str | None) -> tuple[Signals, Array]:
    if signals.kind == "sensors":
        sensors = trials[0].sensors
        if seed is None and len(signals.names) > MOST_SENSORS_IN_PAIRS:
            seed = _strongest(trials, signals)
        if seed is not None:
            row = sensors.index(seed)
            if not sensors.good[row]:
                raise InputError(f"The seed {sensors.names[row]} is marked bad. Choose another.")
            signals, seed = (
                sensor_signals(sensors, np.union1d(signals.rows, [row])),
                sensors.names[row],
            )
    count = len(signals.names)
    if count < 2:
        raise InputError(
            f"{signals.names[0]} has nothing to lock to. Give at least two {signals.kind}."
        )
    if seed is None:
        return signals, np.array(list(combinations(range(count), 2)))
    alike = [k for k, name in enumerate(signals.names) if name.casefold() == seed.casefold()]
    if not alike:
        raise unknown("seed", seed, signals.names)
    first = signals.names.index(seed) if seed in signals.names else alike[0]
    return signals, np.array([(first, other) for other in range(count) if other != first])


def _unit(coefficients: Array) -> Array:
    return coefficients / np.maximum(np.abs(coefficients), _TINY)


def measures(first: Array, second: Array) -> dict[str, Array]:
    """From the coefficients (trials, times) of two signals, each measure (times,).

    PLV is that of Lachaux and others (1999), the imaginary coherence that of Nolte and others
    (2004), positive where the first leads, and wPLI that of Vinck and others (2011). `lag` is the
    mean phase difference, and `lagging` whether that differs from 0 and from half a turn.
    """
    count, cross = len(first), first * second.conj()
    turns = _unit(cross)
    mean, imaginary = turns.mean(axis=0), cross.imag.sum(axis=0)
    powers = (np.abs(first) ** 2).sum(axis=0) * (np.abs(second) ** 2).sum(axis=0)
    sizes, floor = np.abs(cross.imag).sum(axis=0), _ROUNDING * np.abs(cross).sum(axis=0)
    error = np.maximum(turns.imag.std(axis=0, ddof=1) / count**0.5, _ROUNDING)
    plv = np.minimum(np.abs(mean), 1)
    return {
        "plv": plv,
        "imaginary": imaginary / np.sqrt(np.maximum(powers, _TINY)),
        "wpli": np.abs(imaginary) / np.where(sizes > floor, sizes, np.inf),
        "ppc": unbiased(plv**2, count),
        "lag": np.angle(mean),
        "lagging": np.abs(mean.imag) > _REAL_LAG * error,
    }


def phase_locking(
    signals: Signals,
    conditions: Sequence[tuple[str, Array]],
    times: Array,
    pairs: Array,
    wavelets: Wavelets,
    decimate: int,
    testing: Testing,
) -> PhaseLocking:
    """Of one or two named `conditions`, each (trials, signals, samples) at `times` (s).

    Every `decimate`-th sample is kept. One frequency's coefficients are held at a time.
    """
    trials = tuple(len(each) for _, each in conditions)
    kept, count = times[::decimate], len(wavelets.frequencies)
    shape = len(pairs), count, len(kept)
    _check_size(shape, len(signals.names) * sum(trials))
    clear = np.minimum(kept - times[0], kept[-1] - kept) >= wavelets.edges[:, None] - 1e-9
    _check_clear(clear, wavelets)
    samples = _scaled(np.concatenate([each for _, each in conditions]))
    shuffles = Shuffles(pairs, trials, testing.shuffles, testing.seed)
    found: dict[str, Array] = {}
    phases = np.empty((len(signals.names), count, len(kept), sum(trials)), np.uint8)
    p, scores = np.full((2, *shape), np.nan, np.float32)
    maxima = np.full(testing.shuffles, -np.inf)
    for row in range(count):
        coefficients = _coefficients(samples, wavelets, row, decimate, row / count)
        steps = np.rint(np.angle(coefficients) * (PHASE_STEPS / (2 * np.pi))).astype(np.int16)
        phases[:, row] = (steps % PHASE_STEPS).mT
        parts = _parts(coefficients[..., clear[row]], testing.measure)
        work = partial(_pair, coefficients, parts, trials, shuffles, testing.measure)
        for number, (each, ranked) in enumerate(in_order(work, pairs)):
            progress((row + number / len(pairs)) / count)
            for name, value in each.items():
                if name not in found:
                    found[name] = np.empty((len(trials), *shape), value.dtype)
                found[name][:, number, row] = value
            if ranked:
                p[number, row, clear[row]], scores[number, row, clear[row]] = ranked.p, ranked.score
                maxima = np.maximum(maxima, ranked.maxima)
    if testing.correction != "none":
        p = false_discovery(p) if testing.correction == "fdr" else by_maximum(scores, maxima)
    lags, lagging = found.pop("lag"), found.pop("lagging").any(axis=0)
    if len(trials) == 1:
        values = {name: value[0] for name, value in found.items()}
        tests = {"pls": p, "rayleigh": _rayleigh(values["plv"], trials[0], clear, testing)}
    else:
        # With unequal counts, the chance level of the others differs between the conditions.
        fair = found if trials[0] == trials[1] else ["ppc"]
        values, tests = {name: found[name][0] - found[name][1] for name in fair}, {"permutation": p}
    tests = {name: each.astype(np.float32) for name, each in tests.items()}
    significant = p.astype(np.float32) <= np.float32(testing.alpha)
    spread = (significant & ~lagging).sum(axis=(1, 2)) > significant.sum(axis=(1, 2)) / 2
    return PhaseLocking(
        signals.kind,
        signals.names,
        signals.places,
        pairs,
        tuple(name for name, _ in conditions),
        trials,
        wavelets.frequencies,
        kept,
        wavelets.edges,
        testing.measure,
        values,
        lags,
        phases,
        tests,
        spread & (testing.measure in ("plv", "ppc")),
        testing.alpha,
        testing.correction,
        testing.shuffles,
    )


def _check_size(shape: tuple[int, int, int], waveforms: int) -> None:
    pairs, frequencies, times = shape
    if max(pairs / _MOST_VALUES, waveforms / _MOST_PHASES) * frequencies * times > 1:
        raise InputError(
            f"{pairs} pairs at {frequencies} frequencies and {times} times are too many. Use a "
            "seed, fewer signals or frequencies, or a longer time step."
        )


def _check_clear(clear: Array, wavelets: Wavelets) -> None:
    advice = "Lengthen the window, or use fewer cycles."
    if not clear.any():
        raise InputError(f"Every time lies in the wavelets' edge zone. {advice}")
    if len(lost := wavelets.frequencies[~clear.any(axis=1)]):
        warn(f"Up to {lost.max():g} Hz all is in the edge zone, and not tested. {advice}")


def _scaled(samples: Array) -> Array:
    """As (signals, trials, samples) of size 1, since products of teslas would underflow."""
    sizes = np.maximum(samples.max(axis=(0, 2)), -samples.min(axis=(0, 2)))
    samples /= np.where(sizes > 0, sizes, 1)[:, None]
    return samples.swapaxes(0, 1)


def _coefficients(samples: Array, wavelets: Wavelets, row: int, step: int, done: float) -> Array:
    def transform(first: int) -> Array:
        return wavelets.coefficients(samples[first : first + _SIGNALS_AT_ONCE], row, step)

    blocks = []
    for block in in_order(transform, range(0, len(samples), _SIGNALS_AT_ONCE)):
        progress(done)
        blocks.append(block)
    return np.concatenate(blocks)


def _parts(coefficients: Array, measure: str) -> Array:
    """(signals, trials, 2, times), as `Shuffles` takes them."""
    tested = _unit(coefficients) if measure in ("plv", "ppc") else coefficients
    return np.ascontiguousarray(np.stack([tested.real, tested.imag], axis=2))


def _pair(
    coefficients: Array,
    parts: Array,
    trials: tuple[int, ...],
    shuffles: Shuffles,
    measure: str,
    pair: Array,
) -> tuple[dict[str, Array], Ranked | None]:
    first, second = (np.split(coefficients[each], np.cumsum(trials)[:-1]) for each in pair)
    each = list(map(measures, first, second))
    found = {name: np.array([one[name] for one in each]) for name in each[0]}
    return found, shuffles.ranked(parts, pair, measure) if parts.size else None


def _rayleigh(plv: Array, trials: int, clear: Array, testing: Testing) -> Array:
    p = np.where(clear, rayleigh(plv, trials), np.nan)
    if testing.correction == "none":
        return p
    return false_discovery(p) if testing.correction == "fdr" else bonferroni(p)
