"""The tags at the sources: a minimum-norm estimate of their complex amplitudes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from workbench import api

from . import parameters as p
from .model import Model, hertz, model_of
from .windows import around, fit, ratio, sliding, switches

_MOST_VALUES, _WINDOWS_AT_ONCE = 100_000_000, 64

Tag = Annotated[
    float | None, api.Param("Which of the frequencies to show.", "Hz", blank="the first")
]
Measure = Annotated[
    Literal["snr", "amplitude", "difference"],
    api.Param(
        "The tag's amplitude over that of the noise beside it, as in dSPM; its current; or that "
        "less the other tag's."
    ),
]
Noise = Annotated[
    Literal["fixed"] | api.Covariance,
    api.Param("5 fT/cm and 20 fT, or a covariance, best from a time without the stimulus."),
]


@dataclass(frozen=True)
class _Imager:
    """`white` (3, shown tags, rank, runs, times) are the whitened amplitudes, NaN if left out."""

    operator: api.LinearOperator
    white: api.Array

    def power(self, white: api.Array) -> api.Array:
        """Of `white` (rank, ...): the mean power (sources,) of the windows, over orientations."""
        white = white.reshape(len(white), -1)
        white = white[:, np.isfinite(white[0])]
        parts, count = np.hstack([white.real, white.imag]), max(white.shape[1], 1)
        if parts.shape[1] > len(parts):  # Fewer columns with the same products.
            parts = np.asarray(np.linalg.qr(parts.T, "r")).T
        if not parts.size:
            return np.zeros(len(self.operator.sources))
        return (self.operator.moments(parts).astype(float) ** 2).sum(axis=(1, 2)) / count

    def noise(self, tag: int) -> api.Array:
        return self.power(self.white[1:, tag].swapaxes(0, 1))

    def course(self, tag: int) -> api.Array:
        """The RMS amplitude over the runs, (sources, times); 0 where there is no window."""
        white = self.white[0, tag]
        runs, times = white.shape[1:]
        sizes = np.empty((len(self.operator.sources), times), np.float32)
        for at in range(0, times, _WINDOWS_AT_ONCE if runs == 1 else 1):
            api.progress((tag + at / times) / self.white.shape[1])
            if runs > 1:
                sizes[:, at] = np.sqrt(self.power(white[:, :, at]))
                continue
            part = slice(at, at + _WINDOWS_AT_ONCE)
            moments = self.operator.moments(np.nan_to_num(white[:, 0, part]))
            sizes[:, part] = np.sqrt(np.square(np.abs(moments), dtype=float).sum(axis=1))
        return sizes


def _shown(model: Model, tag: float | None, measure: str) -> tuple[list[int], str]:
    """The places of the tags that the measure needs, and its title."""
    tags = model.tags.tolist()
    if tag is not None and tag not in tags:
        raise api.InputError(f"tag must be one of the frequencies: {', '.join(map(hertz, tags))}.")
    first = 0 if tag is None else tags.index(tag)
    if measure != "difference":
        return [first], f"Tag {'SNR' if measure == 'snr' else measure} at {hertz(tags[first])}"
    if len(tags) != 2:
        raise api.InputError("A difference needs two frequencies. Give any others as nuisance.")
    return [first, 1 - first], f"Tag at {hertz(tags[first])} less {hertz(tags[1 - first])}"


def _operator(
    recording: api.Recording,
    forward: api.Forward,
    channels: Sequence[str],
    noise: str | api.Covariance,
    settings: tuple[float, float, float | None],
) -> api.LinearOperator:
    sensors = recording.sensors
    rows = np.intersect1d(api.good_rows(sensors, channels), sensors.of_kind("grad", "mag"))
    if not len(rows):
        raise api.InputError("No good MEG channel is selected. Select others, or mark fewer bad.")
    covariance = noise if isinstance(noise, api.Covariance) else api.fixed_noise(sensors)
    problem = api.imaging_problem(sensors, rows, forward, covariance)
    if caveat := forward.sources.anatomy.caveat:
        api.warn(caveat)
    with api.stage(0, 0.2):
        return api.linear_operator(problem, "mne", *settings)


def _imager(
    recording: api.Recording,
    operator: api.LinearOperator,
    model: Model,
    starts: api.Array,
    shown: list[int],
    reject: bool,
) -> _Imager:
    problem = operator.problem
    with api.stage(0.2, 0.7):
        found = fit(recording, problem.rows, model, starts, reject)[:, shown]
    white = problem.whitener.astype(np.float32) @ found.reshape(*found.shape[:3], -1)
    return _Imager(operator, white.reshape(*white.shape[:3], *starts.shape))


@api.step("Tag map", menu="Plugins", label=lambda result: result.title)
def tag_map(
    recording: api.Recording,
    forward: api.Forward,
    frequencies: p.Frequencies,
    tag: Tag = None,
    measure: Measure = "snr",
    length: p.Length = p.LENGTH,
    stride: p.Stride = p.STRIDE,
    span: p.Part = None,
    noise: Noise = "fixed",
    channels: api.Selection = (),
    snr: api.Snr = 3,
    depth: api.Depth = 0.8,
    loose: api.Loose = None,
    reject: p.Reject = True,
    nuisance: p.Nuisance = (),
    harmonics: p.Harmonics = p.HARMONICS,
    trend: p.Trend = p.TREND,
) -> api.SourceMap:
    """Map a frequency tag's mean strength at every source. Its phase need not be steady."""
    model = model_of(recording, frequencies, length / 1e3, nuisance, harmonics, trend)
    shown, title = _shown(model, tag, measure)
    starts = sliding(recording, model.length, stride, span).starts
    operator = _operator(recording, forward, channels, noise, (snr, depth, loose))
    imager = _imager(recording, operator, model, starts, shown, reject)
    powers = [(imager.power(imager.white[0, k]), imager.noise(k)) for k in range(len(shown))]
    if measure == "snr":
        return api.SourceMap(forward.sources, np.sqrt(ratio(*powers[0])), title)
    sizes = [np.sqrt(np.maximum(power - floor, 0)) * 1e9 for power, floor in powers]
    return api.SourceMap(forward.sources, sizes[0] - sum(sizes[1:]), title, "nAm")


@api.step("Tag image", menu="Plugins", label=lambda result: result.title)
def tag_image(
    recording: api.Recording,
    forward: api.Forward,
    frequencies: p.Frequencies,
    tag: Tag = None,
    measure: Measure = "snr",
    percept: Annotated[
        str | None,
        api.Param("Average around the switches to this one of the events.", blank="no switches"),
    ] = None,
    event: p.Percepts = (),
    window: p.Window = p.WINDOW,
    length: p.Length = p.LENGTH,
    stride: p.Stride = p.STRIDE,
    span: p.Part = None,
    noise: Noise = "fixed",
    channels: api.Selection = (),
    snr: api.Snr = 3,
    depth: api.Depth = 0.8,
    loose: api.Loose = None,
    reject: p.Reject = True,
    nuisance: p.Nuisance = (),
    harmonics: p.Harmonics = p.HARMONICS,
    trend: p.Trend = p.TREND,
    events: p.Reports = None,
) -> api.SourceEstimate:
    """Image a frequency tag at every source, through a recording or around perceptual switches."""
    model = model_of(recording, frequencies, length / 1e3, nuisance, harmonics, trend)
    shown, title = _shown(model, tag, measure)
    if percept is None:
        if event:
            raise api.InputError("Say with percept which of the events to average around.")
        windows = sliding(recording, model.length, stride, span)
        starts = windows.starts
    else:
        if span:
            raise api.InputError("Give a span or a percept, not both.")
        with api.stage(0, 0):
            names, onsets, percepts = switches(recording, event, events)
        if percept not in names:
            raise api.InputError(f"There is no percept {percept!r}. There are: {', '.join(names)}.")
        windows = around(recording, model.length, stride, window, onsets)
        starts = windows.starts[percepts == names.index(percept)]
    if len(windows.times) * len(forward.sources) > _MOST_VALUES:
        raise api.InputError(
            f"{len(windows.times)} windows at {len(forward.sources)} sources are too many. "
            "Raise stride, or give a span."
        )
    operator = _operator(recording, forward, channels, noise, (snr, depth, loose))
    imager = _imager(recording, operator, model, starts, shown, reject)
    if empty := np.isnan(imager.white[0, 0, 0]).all(axis=0).sum():
        api.warn(f"{empty} of {len(windows.times)} times have no usable window, and show as 0.")
    with api.stage(0.7, 1):
        values = imager.course(0)
        if measure == "difference":
            values -= imager.course(1)
    if measure == "snr":
        values = ratio(values, np.sqrt(imager.noise(0)).astype(np.float32)[:, None])
    return api.SourceEstimate(
        forward.sources,
        api.StoredActivity(values),
        recording.sfreq / windows.stride,
        float(windows.times[0]),
        len(windows.times),
        title,
        percept or "",
        unit="" if measure == "snr" else "Am",
        signed=measure == "difference",
        continuous=percept is None,
        notes=(f"Windows of {length:g} ms", f"Minimum norm, SNR {snr:g}", f"Depth {depth:g}"),
        comparison=measure == "difference",
        head_to_mri=forward.head_to_mri,
    )
