"""What sets of trials have in common, and how single ones differ."""

from typing import Annotated, Literal, NamedTuple

import numpy as np

from workbench import api
from workbench.api import Array

from .records import SingleTrials

ResponseSpan = Annotated[
    tuple[float, float] | None,
    api.Param("Where the response is.", "ms", parts=("from", "to"), blank="the main peak"),
]
POWER_WIDTH, SMOOTHING = 20.0, 10.0
_FWHM = 2.3548


class Powers(NamedTuple):
    signal: Array
    noise: Array
    snr: Array


def powers(values: Array, sfreq: float, width: float = POWER_WIDTH) -> Powers:
    """SP, NP and SNR (samples,) of `values` (trials, samples), in windows of `width` ms.

    Ioannides's chapter, appendix 2: NP is the variance over trials, and SP the mean's square less
    NP / trials, each averaged over the window. SP is unbiased, so it can be negative. The window
    has the nearest odd number of samples, and is cut short at the ends.
    """
    from scipy.ndimage import convolve1d

    window = np.ones(2 * min(int(width * sfreq / 2e3), values.shape[1]) + 1)
    variance = values.var(axis=0, ddof=1, dtype=float)
    parts = [np.ones_like(variance), variance, values.mean(axis=0, dtype=float) ** 2]
    counts, scatter, energy = convolve1d(parts, window, mode="constant")
    noise = scatter / counts
    signal = energy / counts - noise / len(values)
    return Powers(signal, noise, signal / np.where(noise > 0, noise, np.nan))


def smoothed(values: Array, sfreq: float, smoothing: float) -> Array:
    """By a Gaussian along the last axis, `smoothing` ms wide at half its height."""
    from scipy.ndimage import gaussian_filter1d

    deviation = smoothing * sfreq / 1e3 / _FWHM
    return gaussian_filter1d(values, deviation, output=float) if deviation > 0.1 else values * 1.0


def main_peak(trials: SingleTrials, signal: int, share: float) -> slice:
    """The samples around the mean's largest peak after 0 in which it stays above `share` of it."""
    mean = smoothed(trials.values[:, signal].mean(axis=0), trials.sfreq, SMOOTHING)
    later = (trials.times >= 0) | (trials.times[-1] <= 0)
    peak = int((np.abs(mean) * later).argmax())
    outside = np.flatnonzero((mean * mean[peak] < share * mean[peak] ** 2) | ~later)
    before, after = outside[outside < peak], outside[outside > peak]
    return slice(int(before.max(initial=-1)) + 1, int(after.min(initial=len(mean))))


def search_span(trials: SingleTrials, signal: int) -> slice:
    """Wide enough for the single trials' peaks, which scatter around the mean's."""
    return main_peak(trials, signal, 0.2)


class Peaks(NamedTuple):
    """For each trial. `latency` is in ms; `at_edge` says that the span held no true peak."""

    latency: Array
    amplitude: Array
    mean: Array
    at_edge: Array


def peaks(
    trials: SingleTrials,
    signal: int,
    span: slice,
    polarity: str = "auto",
    smoothing: float = SMOOTHING,
) -> Peaks:
    """Each trial's extreme within `span`, placed between the samples by a parabola."""
    values = trials.values[:, signal]
    part = smoothed(values, trials.sfreq, smoothing)[:, span]
    mean = part.mean(axis=0)
    positive = mean.max() >= -mean.min() if polarity == "auto" else polarity == "positive"
    top, last = (part if positive else -part).argmax(axis=1), part.shape[1] - 1
    rows, at_edge = np.arange(len(part)), (top == 0) | (top == last)
    before, here, after = (part[rows, np.clip(top + k, 0, last)] for k in (-1, 0, 1))
    bend = before - 2 * here + after
    shift = (before - after) / np.where(at_edge | (bend == 0), np.inf, 2 * bend)
    latency = (trials.times[span][top] + shift / trials.sfreq) * 1e3
    amplitude = here - (before - after) * shift / 4
    return Peaks(latency, amplitude, values[:, span].mean(axis=1, dtype=float), at_edge)


def squared(unit: str) -> str:
    return unit and "/".join(f"{part}²" for part in unit.split("/"))


def titled(name: str, unit: str) -> str:
    """A column's title, such as `mean_fT/cm`."""
    return f"{name}_{unit}" if unit else name


@api.step("Trial signal and noise power", menu="Plugins", label=lambda result: result.title)
def trial_power(
    trials: SingleTrials,
    measure: Annotated[
        Literal["snr", "signal", "noise"],
        api.Param(
            "The power that the trials share, that in which they differ, or their ratio.",
            titles={"signal": "Signal power", "noise": "Noise power"},
        ),
    ] = "snr",
    width: Annotated[
        float,
        api.Param("The length of the sliding window.", "ms", minimum=0, label="Window length"),
    ] = 20,
) -> api.Waveforms:
    """Give the signal power, the noise power or the SNR of a single trial, over time.

    Returns a waveform for each signal.
    """
    rows = []
    for signal in range(len(trials.names)):
        api.progress(signal / len(trials.names))
        rows.append(getattr(powers(trials.values[:, signal], trials.sfreq, width), measure))
    title, unit = "SNR", ""
    if measure != "snr":
        title, unit = f"{measure.capitalize()} power", squared(trials.unit)
    return api.Waveforms(
        f"{title} of {trials.title}", trials.names, np.array(rows), trials.sfreq, trials.start, unit
    )


@api.step("Trial latencies and amplitudes", menu="Plugins")
def trial_peaks(
    trials: SingleTrials,
    span: ResponseSpan = None,
    polarity: Annotated[
        Literal["auto", "positive", "negative"], api.Param("auto takes the average's sign.")
    ] = "auto",
    smoothing: Annotated[
        float,
        api.Param("A Gaussian's width at half height; 0 for none.", "ms", minimum=0, maximum=1000),
    ] = 10,
) -> api.Table:
    """List each trial's peak latency, peak amplitude and mean amplitude beside its behaviour.

    Returns a row for each signal and trial.
    """
    given = trials.samples_in(span) if span else None
    rows: list[tuple[object, ...]] = []
    for signal, name in enumerate(trials.names):
        api.progress(signal / len(trials.names))
        found = peaks(trials, signal, given or search_span(trials, signal), polarity, smoothing)
        columns = [trials.numbers, trials.onsets, *found[:3], found.at_edge.astype(int)]
        cells = (each.tolist() for each in [*columns, *trials.columns.values()])
        rows += [(name, *row) for row in zip(*cells, strict=True)]
    sizes = titled("amplitude", trials.unit), titled("mean", trials.unit)
    titles = ("signal", "trial", "onset_s", "latency_ms", *sizes, "at_edge")
    theirs = (f"table_{title}" if title in titles else title for title in trials.columns)
    return api.Table((*titles, *theirs), tuple(rows))
