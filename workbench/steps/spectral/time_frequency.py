"""Power and phase locking of channels over time and frequency."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np

from workbench.core.data import Array, Averages, Evoked, Recording, Sensors
from workbench.core.data.kinds import BRAIN
from workbench.core.data.selection import select
from workbench.core.data.time_frequency import BASELINE_UNITS, POWERS, TimeFrequency
from workbench.core.errors import InputError
from workbench.core.feedback import warn
from workbench.core.spectral.pass_band import passed
from workbench.core.spectral.time_frequency.planes import time_frequency
from workbench.core.spectral.time_frequency.stft import ShortTimeFourier
from workbench.core.spectral.time_frequency.wavelets import Wavelets, check_frequencies
from workbench.steps.parameters.common import FROM_TO, ConditionName, Selection, Span, seconds
from workbench.steps.parameters.trials import (
    WINDOW,
    AsFiltered,
    Event,
    FittedWindow,
    GivenEvents,
    Limits,
    Reject,
    TrialSource,
    trials_of,
    unfiltered_in,
)
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

Frequencies = Annotated[
    tuple[float, float, float],
    Param("The lowest, the highest and the step between.", "Hz", parts=("from", "to", "step")),
]
Cycles = Annotated[
    float, Param("In each wavelet: more resolve frequency, fewer resolve time.", minimum=1)
]
TopCycles = Annotated[
    float | None,
    Param(
        "Let the cycles rise evenly to this many at the highest frequency.",
        label="Cycles at the top",
        minimum=1,
        blank="the same",
        advanced=True,
    ),
]
BaselineMode = Annotated[
    Literal["percent", "ratio", "db", "z", "none"],
    Param("Power as a change in per cent, a ratio, decibels or a z score; or as it is."),
]
FREQUENCIES = (6, 45, 1)
CYCLES = 7
_MOST_FREQUENCIES = 1000


def frequencies_of(frequencies: tuple[float, float, float]) -> Array:
    """From, to and step as the frequencies themselves; both ends count."""
    low, high, spacing = frequencies
    if not 0 < low <= high or spacing <= 0:
        raise InputError(
            f"The frequencies {low:g} to {high:g} Hz in steps of {spacing:g} make no range. Give "
            "the lowest (above 0), the highest and a step above 0, such as 6 45 1."
        )
    if (steps := (high - low) / spacing + 1e-9) >= _MOST_FREQUENCIES:
        raise InputError(f"That is more than {_MOST_FREQUENCIES} frequencies. Take a larger step.")
    return low + spacing * np.arange(int(steps) + 1, dtype=float)


def wavelets_of(
    frequencies: tuple[float, float, float],
    cycles: float,
    sfreq: float,
    n_samples: int | None = None,
    top_cycles: float | None = None,
) -> Wavelets:
    """The wavelets that the parameters ask for, checked against trials of `n_samples`."""
    each = frequencies_of(frequencies)
    wavelets = Wavelets(each, np.linspace(cycles, top_cycles or cycles, len(each)), sfreq)
    if n_samples is not None:
        wavelets.check(n_samples)
    return wavelets


def unfiltered_for(
    data: Recording | Averages, frequencies: Sequence[float], cycles: float
) -> Recording | Averages:
    """The data before the filters that wavelets from the first to the second frequency meet."""
    low, high = frequencies[:2]
    return unfiltered_in(data, (low, high), 2 * high / cycles)


def usable_wavelets(
    trials: Evoked,
    frequencies: tuple[float, float, float],
    cycles: float,
    top_cycles: float | None,
    window: Span | None,
    as_filtered: bool,
) -> Wavelets:
    """Those in the pass band. Where close events shortened the window, also only those that fit."""
    asked = wavelets_of(frequencies, cycles, trials.sfreq, top_cycles=top_cycles)
    check_frequencies(each := asked.frequencies, trials.sfreq)
    kept = np.ones(len(each), bool) if as_filtered else passed(trials.sensors, each)
    fitting = kept & (asked.lengths <= len(trials.times) / trials.sfreq)
    shortened = window is None and asked.lengths.max() <= np.ptp(seconds(WINDOW))
    if shortened and fitting.any() and (fitting != kept).any():
        kept = fitting
        warn(
            f"The trials last {np.ptp(trials.times) * 1e3:.0f} ms, which holds no wavelet below "
            f"{each[kept].min():g} Hz. For those, use fewer cycles or give a longer window."
        )
    wavelets = Wavelets(each[kept], np.asarray(asked.cycles)[kept], trials.sfreq)
    wavelets.check(len(trials.times))
    return wavelets


def chosen_channels(sensors: Sensors, channels: Sequence[str]) -> Array:
    """The good channels of a selection; by default those of MEG and EEG."""
    rows = select(sensors, channels) if channels else sensors.of_kind(*BRAIN)
    if not len(rows):
        raise InputError("There are no good MEG or EEG channels. Name the channels to use.")
    if not sensors.good[rows].any():
        raise InputError("The chosen channels are all marked bad. Choose others, or unmark them.")
    return rows[sensors.good[rows]]


@step("Time-frequency", menu="Rhythms", label=lambda result: f"TFR: {result.title}")
def tfr(
    data: TrialSource,
    event: Event = (),
    condition: ConditionName = None,
    window: FittedWindow = None,
    frequencies: Frequencies = FREQUENCIES,
    cycles: Cycles = CYCLES,
    top_cycles: TopCycles = None,
    method: Annotated[
        Literal["morlet", "stft"], Param("Wavelets, or the short-time Fourier transform.")
    ] = "morlet",
    segment: Annotated[
        float, Param("The Hann window of the stft.", "ms", minimum=1, advanced=True)
    ] = 300,
    baseline: Annotated[
        Span | None, Param("Give power relative to this span.", "ms", parts=FROM_TO, blank="none")
    ] = None,
    baseline_mode: BaselineMode = "percent",
    decimate: Annotated[int, Param("Keep one sample in so many.", minimum=1, advanced=True)] = 1,
    channels: Selection = (),
    events: GivenEvents = None,
    reject: Reject = True,
    limits: Limits = "auto",
    as_filtered: AsFiltered = False,
) -> TimeFrequency:
    """Total, evoked and induced power, and the phase-locking factor, over time and frequency."""
    if not as_filtered:
        turns = frequencies[1] * segment / 1e3 if method == "stft" else top_cycles or cycles
        data = unfiltered_for(data, frequencies, max(turns, 1))
    evoked = trials_of(data, event, condition, window, events, reject, limits)
    assert evoked.epochs
    transform: Wavelets | ShortTimeFourier
    if method == "stft":
        check_frequencies(each := frequencies_of(frequencies), evoked.sfreq)
        each = each if as_filtered else each[passed(evoked.sensors, each)]
        transform = ShortTimeFourier(each, segment / 1e3, evoked.sfreq)
    else:
        transform = usable_wavelets(evoked, frequencies, cycles, top_cycles, window, as_filtered)
    rows = chosen_channels(evoked.sensors, channels)
    result = time_frequency(evoked.name, evoked.epochs, rows, transform, decimate)
    return tfr_baseline.function(result, baseline, baseline_mode) if baseline else result


def _baseline_label(result: TimeFrequency) -> str:
    if result.baseline is None:
        return "Baseline: none"
    begin, end = result.baseline
    return f"Baseline {begin * 1e3:.0f} to {end * 1e3:.0f} ms, {result.unit_of('power')}"


@step("Time-frequency baseline", menu="Rhythms", adjusts=True, label=_baseline_label)
def tfr_baseline(
    tfr: TimeFrequency,
    span: Annotated[
        Span | None, Param("The quiet span.", "ms", parts=FROM_TO, blank="before 0")
    ] = None,
    mode: BaselineMode = "percent",
) -> TimeFrequency:
    """Give power relative to a quiet span. No wavelet is computed again."""
    if tfr.unit in BASELINE_UNITS.values():
        raise InputError(f"{tfr.title} was saved in {tfr.unit}. Use a result without a baseline.")
    if mode == "none":
        return tfr.with_baseline(None, mode)
    if not set(tfr.measures) & set(POWERS):
        raise InputError(f"{tfr.title} holds no power. Set the baseline of a result of tfr.")
    result = tfr.with_baseline(seconds(span) if span else tfr.usual_baseline, mode)
    quiet = result.times[result.baseline_samples]
    margin = min(quiet[0] - tfr.times[0], tfr.times[-1] - quiet[-1])
    # The outer third of the edge zone, about one standard deviation, loses most of the power.
    if (spoilt := margin < tfr.edges / 3).any():
        warn(
            f"Up to {tfr.frequencies[spoilt].max():g} Hz the baseline lies deep in the edge zone, "
            "where power is too low, so increases are overstated. Lengthen the window, or keep "
            f"the baseline {np.ceil(tfr.edges.max() / 3 * 1e3):g} ms from its ends."
        )
    return result
