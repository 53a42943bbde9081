"""Which trials and which pairs a phase-locking analysis takes, and whether they will do."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from workbench.core.data import Array, Evoked
from workbench.core.data.coupling import PhaseLocking
from workbench.core.errors import InputError, listing, unknown
from workbench.core.feedback import stage, warn
from workbench.core.signal.trial_sets import accepted_onsets
from workbench.core.spectral.coupling.phase_locking import Testing, phase_locking
from workbench.core.spectral.signals import Signals, sensor_signals
from workbench.core.spectral.time_frequency.wavelets import Wavelets

_FEWEST_TRIALS, _FEW_TRIALS = 5, 20
MOST_SENSORS_IN_PAIRS = 12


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
    warn(f"{cause} a higher PLV, so the unbiased PLV² is compared. For PLV, set equalise.")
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
