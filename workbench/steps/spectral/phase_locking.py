"""Phase locking between sensors, regions or dipoles, and its contrast between conditions."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Annotated, Literal

import numpy as np

from workbench.core.data import Array, Averages, Evoked
from workbench.core.data.coupling import PhaseLocking
from workbench.core.errors import InputError, listing, unknown
from workbench.core.feedback import stage, warn
from workbench.core.spectral.coupling import phase_locking as core
from workbench.core.spectral.signals import Signals, sensor_signals
from workbench.core.spectral.time_frequency.wavelets import Wavelets
from workbench.steps.imaging.data import CentredNoiseOptions
from workbench.steps.parameters.common import ConditionName, RandomSeed
from workbench.steps.parameters.signals import (
    SignalDipoles,
    SignalForward,
    SignalHead,
    SignalRegions,
    SignalSnr,
    signals_of,
)
from workbench.steps.parameters.trials import (
    AsFiltered,
    Event,
    FittedWindow,
    GivenEvents,
    Limits,
    Reject,
    TrialSource,
    trial_sets,
    trials_of,
)
from workbench.steps.spectral.time_frequency import (
    CYCLES,
    Cycles,
    Frequencies,
    TopCycles,
    unfiltered_for,
    usable_wavelets,
)
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

_FREQUENCIES = (8, 44, 2)
_FEWEST_TRIALS, _FEW_TRIALS = 5, 20
_MOST_SENSORS_IN_PAIRS = 12
_SHUFFLES = {"family-wise": 199, "fdr": 999, "none": 199}

Channels = Annotated[
    Sequence[str],
    Param(
        "The sensors to pair, or those that regions and dipoles are estimated from: selections "
        "(Left-temporal), names or patterns.",
        suggest="selection",
        blank="all MEG",
    ),
]
SeedSignal = Annotated[
    str | None,
    Param(
        "Pair this channel, region or dipole with each of the others. Without it all pairs are "
        f"taken; among more than {_MOST_SENSORS_IN_PAIRS} sensors the strongest response is the "
        "seed.",
        suggest="channel",
        blank="automatic",
    ),
]
Measure = Annotated[
    Literal["plv", "imaginary", "wpli"],
    Param(
        "What is tested: the phase-locking value; or imaginary coherence or the weighted phase-lag "
        "index, which field spread cannot cause."
    ),
]
Correction = Annotated[
    core.Correction,
    Param("Over all pairs, frequencies and times: for any false positive, or for their share."),
]
Alpha = Annotated[
    float, Param("The level of significance.", minimum=1e-4, maximum=0.5, advanced=True)
]
ShuffleCount = Annotated[
    int | None,
    Param(
        "How often the trials are shuffled.",
        minimum=19,
        maximum=20_000,
        blank="199, or 999 for fdr",
        advanced=True,
    ),
]
TimeStep = Annotated[
    float | None,
    Param("Between the times that are kept.", "ms", minimum=0, blank="automatic", advanced=True),
]


@step("Phase locking", menu="Rhythms", label=lambda result: result.title)
def phase_locking(
    data: TrialSource,
    event: Event = (),
    condition: ConditionName = None,
    window: FittedWindow = None,
    frequencies: Frequencies = _FREQUENCIES,
    cycles: Cycles = CYCLES,
    channels: Channels = (),
    seed: SeedSignal = None,
    measure: Measure = "plv",
    correction: Correction = "family-wise",
    regions: SignalRegions = None,
    forward: SignalForward = None,
    dipoles: SignalDipoles = None,
    *,
    options: CentredNoiseOptions,
    head: SignalHead = None,
    snr: SignalSnr = 3,
    alpha: Alpha = 0.05,
    shuffles: ShuffleCount = None,
    random_seed: RandomSeed = 0,
    top_cycles: TopCycles = None,
    time_step: TimeStep = None,
    events: GivenEvents = None,
    reject: Reject = True,
    limits: Limits = "auto",
    as_filtered: AsFiltered = False,
) -> PhaseLocking:
    """Find where sensors, regions or dipoles keep their phase difference from trial to trial.

    Shuffled trials (PLS) tell coupling from common locking to the stimulus.
    """
    shuffles = shuffles or _SHUFFLES[correction]
    testing = _checked(core.Testing(measure, shuffles, correction, alpha, random_seed))
    data = data if as_filtered else unfiltered_for(data, frequencies, top_cycles or cycles)
    with stage(0, 0.1):
        trials = [trials_of(data, event, condition, window, events, reject, limits)]
    _check_counts(trials)
    wavelets = usable_wavelets(trials[0], frequencies, cycles, top_cycles, window, as_filtered)
    with stage(0.1, 0.2):
        signals = signals_of(
            trials, channels, regions, forward, dipoles, head, snr=snr, **vars(options)
        )
    return _analysed(trials, signals, seed, wavelets, time_step, testing)


@step("Phase-locking contrast", menu="Rhythms", label=lambda result: result.title)
def phase_locking_contrast(
    data: TrialSource,
    event: Event = (),
    condition: ConditionName = None,
    window: FittedWindow = None,
    versus: Annotated[
        Sequence[str],
        Param(
            "What is subtracted: other events of a recording, or another condition of averages.",
            suggest="condition",
        ),
    ] = (),
    equalise: Annotated[
        bool, Param("Leave out evenly spread trials of the larger condition, to match the counts.")
    ] = False,
    frequencies: Frequencies = _FREQUENCIES,
    cycles: Cycles = CYCLES,
    channels: Channels = (),
    seed: SeedSignal = None,
    measure: Measure = "plv",
    correction: Correction = "family-wise",
    regions: SignalRegions = None,
    forward: SignalForward = None,
    dipoles: SignalDipoles = None,
    *,
    options: CentredNoiseOptions,
    head: SignalHead = None,
    snr: SignalSnr = 3,
    alpha: Alpha = 0.05,
    shuffles: ShuffleCount = None,
    random_seed: RandomSeed = 0,
    top_cycles: TopCycles = None,
    time_step: TimeStep = None,
    events: GivenEvents = None,
    reject: Reject = True,
    limits: Limits = "auto",
    as_filtered: AsFiltered = False,
) -> PhaseLocking:
    """Find where phase locking differs between two conditions, by a permutation test.

    Fewer trials give a higher PLV by chance, so unequal counts compare the unbiased PLV².
    """
    shuffles = shuffles or _SHUFFLES[correction]
    testing = _checked(core.Testing(measure, shuffles, correction, alpha, random_seed))
    named = isinstance(data, Averages)
    if not versus or (named and len(versus) > 1):
        wanted = "one other condition" if named else "the other events"
        raise InputError(f"A contrast needs two conditions. Give {wanted} as versus.")
    data = data if as_filtered else unfiltered_for(data, frequencies, top_cycles or cycles)
    with stage(0, 0.1):
        other = ((), versus[0]) if named else (versus, None)
        trials = trial_sets(data, [(event, condition), other], window, events, reject, limits)
    _check_apart(*trials)
    _check_counts(trials)
    counts = [len(_onsets(each)) for each in trials]
    if equalise:
        trials = [_thinned(each, min(counts)) for each in trials]
    elif counts[0] != counts[1]:
        cause = f"The trial counts differ ({counts[0]} and {counts[1]}), and fewer trials give"
        if measure != "plv":
            raise InputError(f"{cause} higher values by chance. Set equalise.")
        warn(f"{cause} a higher PLV, so the unbiased PLV² is compared. For PLV, set equalise.")
        testing = testing._replace(measure="ppc")
    wavelets = usable_wavelets(trials[0], frequencies, cycles, top_cycles, window, as_filtered)
    with stage(0.1, 0.2):
        signals = signals_of(
            trials, channels, regions, forward, dipoles, head, snr=snr, **vars(options)
        )
    return _analysed(trials, signals, seed, wavelets, time_step, testing)


def _checked(testing: core.Testing) -> core.Testing:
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


def _onsets(trials: Evoked) -> Array:
    assert trials.epochs
    return trials.epochs.onsets[trials.epochs.accepted]


def _check_counts(trials: Sequence[Evoked]) -> None:
    for each in trials:
        count = len(_onsets(each))
        cause = f"{each.name} has {count} trial{'s' * (count != 1)}"
        advice = "Pool events, shorten the window, or reject fewer."
        if count < _FEWEST_TRIALS:
            raise InputError(f"{cause}; phase locking needs at least {_FEWEST_TRIALS}. {advice}")
        if count < _FEW_TRIALS:
            chance = np.sqrt(np.pi / 4 / count)
            warn(f"{cause}, so few that chance alone gives a PLV of {chance:.2f}. {advice}")


def _check_apart(first: Evoked, second: Evoked) -> None:
    if first.sfreq != second.sfreq:
        raise InputError("The conditions have different sampling rates. Resample one.")
    assert first.epochs and second.epochs
    same = first.epochs.recording.source is second.epochs.recording.source
    if same and len(shared := np.intersect1d(_onsets(first), _onsets(second))):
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
        if seed is None and len(signals.names) > _MOST_SENSORS_IN_PAIRS:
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


def _analysed(
    trials: Sequence[Evoked],
    signals: Signals,
    seed: str | None,
    wavelets: Wavelets,
    time_step: float | None,
    testing: core.Testing,
) -> PhaseLocking:
    signals, pairs = _paired(trials, signals, seed)
    with stage(0.2, 0.3):
        conditions = [(each.name, signals.read(each)) for each in trials]
    flat = [np.flatnonzero(~samples.any(axis=2).all(axis=0)) for _, samples in conditions]
    if len(rows := np.unique(np.concatenate(flat))):
        names = listing(signals.names[row] for row in rows)
        warn(f"Flat in some or all trials, and so without a phase: {names}. Mark them bad.")
    # A tenth of the shortest wavelet is about 0.6 of its standard deviation.
    spacing = wavelets.lengths.min() / 10 if time_step is None else time_step / 1e3
    decimate, times = max(round(spacing * wavelets.sfreq), 1), trials[0].times
    if decimate >= len(times):
        raise InputError("The time step is longer than the window. Shorten it.")
    with stage(0.3, 1):
        result = core.phase_locking(signals, conditions, times, pairs, wavelets, decimate, testing)
    if len(spread := np.flatnonzero(result.spread)):
        count = f"{len(spread)} pairs, such as " if len(spread) > 1 else ""
        warn(
            f"Field spread can explain the locking of {count}{result.pair_name(spread[0])}: the "
            "lag is 0 or half a turn, as when two signals see one source. Test imaginary or wpli."
        )
    return replace(result, notes=signals.notes)
