"""Whether two conditions differ, corrected over channels, times and frequencies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from workbench.core.data import Array, Averages, Epochs, Events, Evoked, Recording, Sensors
from workbench.core.data.kinds import KINDS
from workbench.core.data.spectra import ClusterTest
from workbench.core.errors import InputError, listing
from workbench.core.feedback import stage, warn
from workbench.core.spectral.time_frequency.for_tests import (
    power_groups,
    trial_powers,
    trial_waveforms,
)
from workbench.core.spectral.time_frequency.wavelets import Wavelets
from workbench.core.statistics.clusters import neighbours_of, permutation_test
from workbench.steps.parameters.common import (
    FROM_TO,
    ConditionName,
    RandomSeed,
    Selection,
    Span,
    seconds,
)
from workbench.steps.parameters.trials import (
    WINDOW,
    AsFiltered,
    FittedWindow,
    GivenEvents,
    Limits,
    Reject,
    TrialSource,
    trial_sets,
)
from workbench.steps.signal.events import find_events
from workbench.steps.spectral.time_frequency import (
    CYCLES,
    Cycles,
    Frequencies,
    TopCycles,
    chosen_channels,
    unfiltered_for,
    usable_wavelets,
)
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

FirstEvent = Annotated[
    Sequence[str],
    Param(
        "With a recording: the first condition, [NAME=]CODE as in average. Several are pooled.",
        label="Events",
        suggest="event",
        blank="the first of two",
    ),
]
Versus = Annotated[
    Sequence[str],
    Param(
        "What to compare with: events of a recording, or a condition of averages.",
        suggest="event",
        blank="the other one",
    ),
]
Permutations = Annotated[
    int, Param("How many times the trials are shuffled.", minimum=19, maximum=1_000_000)
]
Alpha = Annotated[
    float, Param("A cluster with this p or less is significant.", minimum=1e-6, maximum=0.5)
]
FormingP = Annotated[
    float,
    Param(
        "Points whose own two-sided p is below this make the clusters.",
        label="Forming p",
        minimum=1e-9,
        maximum=0.5,
        advanced=True,
    ),
]
_FEWEST_TRIALS, _ENOUGH_TRIALS = 4, 10
_TFR_INTERVAL = 0.02
_WAVEFORM_WINDOW = (-200, 500)


def _two_names(
    known: Sequence[str], first: Sequence[str], second: Sequence[str], parameter: str
) -> tuple[Sequence[str], Sequence[str]]:
    """Of two conditions, those that are not named follow."""
    if first and second:
        return first, second
    named = {each.rpartition("=")[2].strip().casefold() for each in (*first, *second)}
    left = [[name] for name in known if name.casefold() not in named]
    if len(known) != 2 or len(left) != (1 if named else 2):
        raise InputError(
            f"A test needs two conditions, and the data have {listing(known) or 'none'}. Name one "
            f"in {parameter} and the other in versus."
        )
    return first or left.pop(0), second or left.pop(0)


@dataclass(frozen=True)
class _Comparison:
    names: tuple[str, str]
    sets: tuple[Epochs, Epochs]
    first: Evoked
    rows: Array

    @property
    def sensors(self) -> Sensors:
        return self.first.sensors

    def tested(
        self,
        values: Array,
        groups: Sequence[Array],
        times: Array,
        wavelets: Wavelets | None,
        permutations: int,
        alpha: float,
        forming_p: float,
        random_seed: int,
    ) -> ClusterTest:
        """`values` are for the `groups` of places in `rows`."""
        first, rows = len(self.sets[0].accepted), self.rows[[group[0] for group in groups]]
        means = np.array([part.mean(axis=0, dtype=float) for part in np.split(values, [first])])
        near = neighbours_of(self.sensors, rows)
        with stage(0.6, 1):
            found = permutation_test(values, first, near, forming_p, permutations, random_seed)
        return ClusterTest(
            self.names,
            (first, len(values) - first),
            self.sensors,
            rows,
            tuple(" + ".join(self.sensors.names_of(self.rows[group])) for group in groups),
            times,
            None if wavelets is None else wavelets.frequencies,
            means,
            *found,
            alpha,
            permutations,
            None if wavelets is None else wavelets.edges,
        )


def _check_permutations(permutations: int, alpha: float) -> None:
    if (permutations + 1) * alpha < 1 - 1e-9:
        raise InputError(
            f"{permutations} permutations cannot give a p of {alpha:g}. Use {1 / alpha:.0f} or "
            "more."
        )


def _comparison(
    data: Recording | Averages,
    event: Sequence[str],
    condition: str | None,
    window: Span | None,
    versus: Sequence[str],
    channels: Sequence[str],
    events: Events | None,
    reject: bool,
    limits: str,
    longest: Span,
) -> _Comparison:
    chosen_channels(data.sensors, channels)  # Refuses before the long work.
    choices: list[tuple[Sequence[str], str | None]]
    if isinstance(data, Averages):
        if len(versus) > 1:
            raise InputError("With averages, versus is one condition. Quote a name with spaces.")
        both = _two_names(data.names, [condition] if condition else [], versus, "condition")
        choices = [(event, name) for (name,) in both]
    else:
        found = None if event and versus else events or find_events(data)
        codes = [str(code) for code in found.histogram()] if found is not None else []
        choices = [(each, condition) for each in _two_names(codes, event, versus, "event")]
    with stage(0, 0.2):
        first, second = trial_sets(data, choices, window, events, reject, limits, longest)
    rows = chosen_channels(first.sensors, channels)
    kinds = np.array(data.sensors.kinds)[rows]
    kind = next(each for each in KINDS if each in kinds)
    if channels and (kinds != kind).any():
        warn(f"A test takes one type of channel: the {data.sensors.title(kind).lower()} were used.")
    assert first.epochs and second.epochs
    sets = first.epochs, second.epochs
    _check_trials((first.name, second.name), [each.onsets[each.accepted] for each in sets])
    return _Comparison((first.name, second.name), sets, first, rows[kinds == kind])


def _check_trials(names: tuple[str, str], onsets: list[Array]) -> None:
    if shared := len(np.intersect1d(onsets[0], onsets[1])):
        raise InputError(
            f"{names[0]} and {names[1]} share {shared} trials. Compare conditions that share none."
        )
    for name, count in zip(names, map(len, onsets), strict=True):
        if count < _FEWEST_TRIALS:
            raise InputError(
                f"{name} has {count} trials, and a test needs {_FEWEST_TRIALS}. Pool more events, "
                "or reject fewer."
            )
        if count < _ENOUGH_TRIALS:
            warn(f"{name} has only {count} trials, so the test finds only very large differences.")


@step("Cluster test of waveforms", menu="Rhythms", label=lambda result: result.title)
def cluster_test(
    data: TrialSource,
    event: FirstEvent = (),
    condition: ConditionName = None,
    window: FittedWindow = None,
    versus: Versus = (),
    baseline: Annotated[
        Span | None,
        Param("Each trial's mean over this span is removed.", "ms", parts=FROM_TO, blank="up to 0"),
    ] = None,
    channels: Selection = (),
    permutations: Permutations = 1000,
    alpha: Alpha = 0.05,
    forming_p: FormingP = 0.05,
    random_seed: RandomSeed = 0,
    events: GivenEvents = None,
    reject: Reject = True,
    limits: Limits = "auto",
) -> ClusterTest:
    """Test whether two conditions' waveforms differ, over all channels of a type and all times.

    Planar gradiometers are used if the selection has any, else magnetometers, else EEG.
    """
    _check_permutations(permutations, alpha)
    compared = _comparison(
        data, event, condition, window, versus, channels, events, reject, limits, _WAVEFORM_WINDOW
    )
    times = compared.sets[0].times
    before = (float(times[0]), min(float(times[-1]), 0.0)) if times[0] < 0 else None
    with stage(0.2, 0.6):
        quiet = seconds(baseline) if baseline else before
        values = trial_waveforms(compared.sets, compared.rows, quiet)
    groups = list(np.arange(len(compared.rows))[:, None])
    return compared.tested(values, groups, times, None, permutations, alpha, forming_p, random_seed)


@step("Cluster test of power", menu="Rhythms", label=lambda result: result.title)
def tfr_cluster_test(
    data: TrialSource,
    event: FirstEvent = (),
    condition: ConditionName = None,
    window: FittedWindow = None,
    versus: Versus = (),
    frequencies: Frequencies = (6, 44, 2),
    cycles: Cycles = CYCLES,
    top_cycles: TopCycles = None,
    decimate: Annotated[
        int | None,
        Param("Keep one sample in so many.", minimum=1, blank="every 20 ms", advanced=True),
    ] = None,
    channels: Selection = (),
    permutations: Permutations = 1000,
    alpha: Alpha = 0.05,
    forming_p: FormingP = 0.05,
    random_seed: RandomSeed = 0,
    events: GivenEvents = None,
    reject: Reject = True,
    limits: Limits = "auto",
    as_filtered: AsFiltered = False,
) -> ClusterTest:
    """Test whether two conditions' power differs, over channels, times and frequencies.

    Single trials' wavelet power is compared in dB. Pairs of planar gradiometers are used if the
    selection has any, else magnetometers, else EEG.
    """
    _check_permutations(permutations, alpha)
    data = data if as_filtered else unfiltered_for(data, frequencies, top_cycles or cycles)
    compared = _comparison(
        data, event, condition, window, versus, channels, events, reject, limits, WINDOW
    )
    times, sfreq = compared.sets[0].times, compared.sets[0].recording.sfreq
    wavelets = usable_wavelets(compared.first, frequencies, cycles, top_cycles, window, as_filtered)
    every = min(decimate or max(round(_TFR_INTERVAL * sfreq), 1), len(times))
    groups = power_groups(compared.sensors, compared.rows)
    with stage(0.2, 0.6):
        values = trial_powers(compared.sets, compared.rows, groups, wavelets, every)
    settings = permutations, alpha, forming_p, random_seed
    return compared.tested(values, groups, times[::every], wavelets, *settings)
