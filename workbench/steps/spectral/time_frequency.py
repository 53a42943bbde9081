"""Power and phase locking of channels over time and frequency."""

from typing import Annotated, Literal

import numpy as np

from workbench.core.data.time_frequency import BASELINE_UNITS, POWERS, TimeFrequency
from workbench.core.errors import InputError
from workbench.core.feedback import warn
from workbench.core.signal.trial_sets import epochs_of
from workbench.core.spectral.pass_band import passed
from workbench.core.spectral.time_frequency.planes import time_frequency
from workbench.core.spectral.time_frequency.stft import ShortTimeFourier
from workbench.core.spectral.time_frequency.wavelets import (
    Wavelets,
    check_frequencies,
    frequencies_of,
)
from workbench.steps.parameters.channels import chosen_channels
from workbench.steps.parameters.common import FROM_TO, Selection, Span, seconds
from workbench.steps.parameters.rhythms import WaveletOptions
from workbench.steps.parameters.trials import LimitedTrialChoice, TrialSource
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

BaselineMode = Annotated[
    Literal["percent", "ratio", "db", "z", "none"],
    Param("Power as a change in per cent, a ratio, decibels or a z score; or as it is."),
]


@step("Time-frequency", menu="Rhythms", label=lambda result: f"TFR: {result.title}")
def tfr(
    data: TrialSource,
    *,
    trials: LimitedTrialChoice,
    options: WaveletOptions,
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
) -> TimeFrequency:
    """Compute total, evoked and induced power, and phase locking, over time and frequency.

    Returns these measures for each channel, with power relative to any baseline.
    """
    cycles = max(options.frequencies[1] * segment / 1e3, 1) if method == "stft" else 0
    evoked = trials.mean(options.unfiltered(data, cycles))
    transform: Wavelets | ShortTimeFourier
    if method == "stft":
        check_frequencies(each := frequencies_of(options.frequencies), evoked.sfreq)
        each = each if options.as_filtered else each[passed(evoked.sensors, each)]
        transform = ShortTimeFourier(each, segment / 1e3, evoked.sfreq)
    else:
        transform = options.wavelets(evoked, trials.window)
    rows = chosen_channels(evoked.sensors, channels)
    result = time_frequency(evoked.name, epochs_of(evoked), rows, transform, decimate)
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
    """Give power relative to a quiet span. No wavelet is computed again.

    Returns the same result with this baseline.
    """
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
