"""The rhythms of channels over time: power and phase locking by frequency, and TSE."""

from typing import Annotated, Literal

import numpy as np

from workbench.core.data import Waveforms
from workbench.core.data.time_frequency import TimeFrequency
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.filters.fir import Filter
from workbench.core.signal.trial_sets import epochs_of
from workbench.core.spectral.pass_band import passed
from workbench.core.spectral.time_frequency.planes import relative_to, time_frequency
from workbench.core.spectral.time_frequency.stft import ShortTimeFourier
from workbench.core.spectral.time_frequency.tse import evolution_waveforms
from workbench.core.spectral.time_frequency.wavelets import (
    Wavelets,
    check_frequencies,
    frequencies_of,
)
from workbench.steps.parameters.channels import chosen_channels
from workbench.steps.parameters.common import FROM_TO, Selection, Span, seconds
from workbench.steps.parameters.rhythms import PassBandOptions, WaveletOptions
from workbench.steps.parameters.trials import LimitedTrialChoice, TrialSource
from workbench.steps.parameters.waveforms import Courses, SignalSource, as_one_trial, as_recording
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with, only_with
from workbench.study.steps.step import step

_WITH_A_BASELINE = only_with("Give a baseline first.", baseline=True)

BaselineMode = Annotated[
    Literal["percent", "ratio", "db", "z", "none"],
    Param(
        "Power as a change in per cent, a ratio, decibels or a z score; or as it is.",
        label="Power as",
        titles={
            "percent": "Change in %",
            "ratio": "Ratio",
            "db": "Decibels",
            "z": "z score",
            "none": "Absolute power",
        },
    ),
]


@step("Time-frequency", menu="Rhythms", label=lambda result: f"Time-frequency: {result.title}")
def tfr(
    data: SignalSource,
    *,
    trials: LimitedTrialChoice,
    options: Annotated[
        WaveletOptions,
        only_with("Only wavelets have cycles.", method="morlet").of("cycles", "top_cycles"),
    ],
    method: Annotated[
        Literal["morlet", "stft"],
        Param(
            "Wavelets, or the short-time Fourier transform.",
            titles={"morlet": "Morlet wavelets", "stft": "Short-time Fourier (STFT)"},
        ),
    ] = "morlet",
    segment: Annotated[
        float,
        Param("The Hann window of the stft.", "ms", minimum=1, advanced=True, label="STFT window"),
        only_with("Only the short-time Fourier transform uses this.", method="stft"),
    ] = 300,
    baseline: Annotated[
        Span | None,
        Param("Give power relative to this span.", "ms", parts=FROM_TO, blank="absolute power"),
    ] = None,
    baseline_mode: Annotated[BaselineMode, _WITH_A_BASELINE] = "percent",
    decimate: Annotated[
        int,
        Param("Keep one sample in so many.", minimum=1, advanced=True, label="Keep 1 sample in"),
    ] = 1,
    channels: Selection = (),
) -> TimeFrequency:
    """Compute total, evoked and induced power, and phase locking, over time and frequency.

    Returns these measures for each channel, with power relative to any baseline. Waveforms without
    events are a single trial, and have only its power.
    """
    cycles = max(options.frequencies[1] * segment / 1e3, 1) if method == "stft" else 0
    is_single = False
    if isinstance(data, Courses) and trials.events is None:
        evoked, is_single = as_one_trial(data, trials), True
    else:
        evoked = trials.mean(options.unfiltered(as_recording(data, trials, None)[0], cycles))
    transform: Wavelets | ShortTimeFourier
    if method == "stft":
        check_frequencies(each := frequencies_of(options.frequencies), evoked.sfreq)
        each = each if options.as_filtered else each[passed(evoked.sensors, each)]
        transform = ShortTimeFourier(each, segment / 1e3, evoked.sfreq)
    else:
        transform = options.wavelets(evoked, trials.window)
    rows = chosen_channels(evoked.sensors, channels)
    result = time_frequency(evoked.name, epochs_of(evoked), rows, transform, decimate, is_single)
    return tfr_baseline.function(result, baseline, baseline_mode) if baseline else result


def _baseline_label(result: TimeFrequency) -> str:
    if result.baseline is None:
        return "No baseline"
    begin, end = result.baseline
    return f"Baseline {begin * 1e3:z.0f} to {end * 1e3:z.0f} ms, {result.unit_of('power')}"


@step("Time-frequency baseline", menu="Rhythms", adjusts=True, label=_baseline_label)
def tfr_baseline(
    tfr: TimeFrequency,
    span: Annotated[
        Span | None,
        Param("The quiet span.", "ms", parts=FROM_TO, blank="before 0", label="Baseline"),
        not_with("Absolute power has no baseline.", mode="none"),
    ] = None,
    mode: BaselineMode = "percent",
) -> TimeFrequency:
    """Give power relative to a quiet span. No wavelet is computed again.

    Returns the same result with this baseline.
    """
    return relative_to(tfr, span and seconds(span), mode)


@step("Temporal spectral evolution", menu="Rhythms", label=lambda result: result.title)
def tse(
    data: TrialSource,
    *,
    trials: LimitedTrialChoice,
    band: Annotated[Span, Param("The rhythm's band.", "Hz", minimum=0.1, parts=FROM_TO)] = (14, 30),
    channels: Selection = (),
    combine_pairs: Annotated[
        bool,
        Param(
            "Take each site's two planar gradiometers as one vector.",
            label="Combine gradiometer pairs",
        ),
    ] = False,
    induced: Annotated[
        bool, Param("First take the average from each trial.", label="Subtract the average first")
    ] = False,
    smoothing: Annotated[float, Param("The length of a moving mean.", "ms", minimum=0)] = 50,
    baseline: Annotated[
        Span | None,
        Param("Give the change from this span.", "ms", parts=FROM_TO, blank="absolute amplitude"),
    ] = None,
    baseline_mode: Annotated[
        Literal["percent", "difference"],
        Param(
            "The change in per cent, or in the channels' unit.",
            label="Change as",
            titles={"percent": "Per cent"},
        ),
        _WITH_A_BASELINE,
    ] = "percent",
    pass_band: PassBandOptions,
) -> Waveforms:
    """Follow a rhythm's amplitude: band-pass, rectify, and average over trials.

    Returns a waveform for each channel or pair, all in one unit. So unless that is per cent, only
    the first type among the channels is kept: planar gradiometers, then magnetometers, then EEG.
    """
    with stage(0.0, 0.3):
        evoked = trials.mean(pass_band.opened(data, band, band[1] - band[0]))
    Filter(*band).check(evoked.sfreq)
    band = pass_band.held(evoked.sensors, band, evoked.sfreq)
    if smoothing >= round(np.ptp(trials.window or evoked.times * 1e3), 6):
        raise InputError(f"Smoothing over {smoothing:g} ms spans the whole window. Shorten it.")
    rows, quiet = chosen_channels(evoked.sensors, channels), baseline and seconds(baseline)
    with stage(0.3, 1.0):
        return evolution_waveforms(
            evoked, rows, band, smoothing / 1e3, induced, combine_pairs, quiet, baseline_mode
        )
