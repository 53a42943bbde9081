"""The tags at the sources: a minimum-norm estimate of their complex amplitudes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, cast

import numpy as np

from workbench import api

from . import parameters as p
from .model import Model, hertz
from .windows import around, fit, ratio, sliding, switches

_AROUND_SWITCHES = api.only_with(
    "This is for the switches to a percept. Name one first.", percept=True
)

_MOST_VALUES, _WINDOWS_AT_ONCE = 100_000_000, 64
_LOWEST_NOTCH = 2.0

Tag = Annotated[
    float | None, api.Param("Which of the frequencies to show.", "Hz", blank="the first")
]
Measure = Annotated[
    Literal["snr", "amplitude", "difference"],
    api.Param(
        "The tag's amplitude over that of the noise beside it, as in dSPM; its current; or that "
        "less the other tag's.",
        titles={"difference": "Difference of the tags"},
    ),
]


@api.parameter_group()
class TagNoise(api.CentredNoiseOptions):
    """The noise by which the minimum norm weighs the channels."""

    noise: Annotated[
        Literal["auto", "fixed"] | api.Covariance,
        api.Param(
            "auto measures it in the recording, with the tags filtered out. Or 5 fT/cm, 20 fT and "
            "0.2 µV; or a covariance, best from a time without the stimulus.",
            titles={"auto": "Automatic (measured)", "fixed": "Fixed levels"},
        ),
    ] = "auto"

    def without_tags(
        self, recording: api.Recording, tags: api.Array, rows: api.Array
    ) -> api.ChosenNoise:
        """Noise that held the tags would weigh against their very sources."""
        sensors = recording.sensors
        if self.noise != "auto" or tags.min() < _LOWEST_NOTCH:
            return self.given(sensors, rows)
        for tag in tags.tolist():
            recording = cast(api.Recording, api.filter_recording(recording, notch=[tag]))
        nothing = api.Evoked("", sensors, np.empty((len(sensors), 0)), recording.sfreq, 0.0, 1)
        return self.noise_of(nothing, recording, rows)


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
    model: Model,
    channels: Sequence[str],
    options: TagNoise,
    norm: api.MinimumNormOptions,
) -> tuple[api.LinearOperator, tuple[str, ...]]:
    """The minimum norm, and a result's notes."""
    if options.find_bad:
        recording = api.without_broken_channels(recording, None, channels)
    rows = api.modelled_rows(recording.sensors, channels)
    with api.stage(0, 0.1):
        noise = options.without_tags(recording, model.tags, rows)
    problem, notes = api.set_up_inverse(recording.sensors, rows, forward, *noise)
    with api.stage(0.1, 0.2):
        loose = api.suited_loose(forward, norm.loose)
        operator = api.linear_operator(problem, "mne", norm.snr, norm.depth, loose)
    windows = f"Windows of {1e3 * model.length / recording.sfreq:.0f} ms"
    return operator, (windows, f"Minimum norm, SNR {norm.snr:g}", f"Depth {norm.depth:g}", *notes)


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
    *,
    options: TagNoise,
    channels: api.ModelledChannels = (),
    norm: api.MinimumNormOptions,
    fitting: p.FitOptions,
) -> api.SourceMap:
    """Map a frequency tag's mean strength at every source. Its phase need not be steady.

    Returns a value for each source: a ratio to the noise, or nAm.
    """
    model = fitting.model(recording, frequencies, length)
    shown, title = _shown(model, tag, measure)
    starts = sliding(recording, model.length, stride, span).starts
    operator, notes = _operator(recording, forward, model, channels, options, norm)
    imager = _imager(recording, operator, model, starts, shown, fitting.reject)
    title = operator.problem.titled(title)
    powers = [(imager.power(imager.white[0, k]), imager.noise(k)) for k in range(len(shown))]
    if measure == "snr":
        return api.SourceMap(forward.sources, np.sqrt(ratio(*powers[0])), title, notes=notes)
    sizes = [np.sqrt(np.maximum(power - floor, 0)) * 1e9 for power, floor in powers]
    return api.SourceMap(forward.sources, sizes[0] - sum(sizes[1:]), title, "nAm", notes)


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
    event: Annotated[p.Percepts, _AROUND_SWITCHES] = (),
    window: Annotated[p.Window, _AROUND_SWITCHES] = p.WINDOW,
    length: p.Length = p.LENGTH,
    stride: p.Stride = p.STRIDE,
    span: Annotated[
        p.Part, api.not_with("The switches to the percept are used instead.", percept=True)
    ] = None,
    *,
    options: TagNoise,
    channels: api.ModelledChannels = (),
    norm: api.MinimumNormOptions,
    fitting: p.FitOptions,
    events: Annotated[p.Reports, _AROUND_SWITCHES] = None,
) -> api.SourceEstimate:
    """Image a frequency tag at every source, through a recording or around perceptual switches.

    Returns an estimate with one sample for each window.
    """
    model = fitting.model(recording, frequencies, length)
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
    operator, notes = _operator(recording, forward, model, channels, options, norm)
    imager = _imager(recording, operator, model, starts, shown, fitting.reject)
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
        notes=notes,
        comparison=measure == "difference",
        head_to_mri=forward.head_to_mri,
        modality=operator.problem.modality,
    )
