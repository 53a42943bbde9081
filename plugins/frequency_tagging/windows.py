"""Where the windows lie in a recording, and the model's fit to each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench import api

from .model import Model

# The power beside the tags, over a channel's usual power there.
_USUAL_LOSS = 0.25
_ARTEFACT = 100.0


@dataclass(frozen=True)
class Windows:
    """`starts` (runs, times) are first samples, `stride` apart, and -1 where there is no window.

    A run is the whole span, or the surroundings of one switch. `times` (s) are the centres.
    """

    starts: api.Array
    times: api.Array
    stride: int


def _stride(recording: api.Recording, stride: float) -> int:
    return max(round(stride / 1e3 * recording.sfreq), 1)


def sliding(
    recording: api.Recording, length: int, stride: float, span: tuple[float, float] | None
) -> Windows:
    """Windows of `length` samples, `stride` (ms) apart, wholly within `span` (ms)."""
    sfreq, step, first, stop = recording.sfreq, _stride(recording, stride), 0, recording.n_samples
    if span:
        first, stop = (round(time / 1e3 * sfreq) for time in span)
        if not 0 <= first <= stop - length <= recording.n_samples - length:
            raise api.InputError(
                f"The span {span[0]:g} to {span[1]:g} ms must hold a window of "
                f"{length / sfreq * 1e3:.0f} ms and lie within the recording, 0 to "
                f"{recording.duration * 1e3:.0f} ms."
            )
    starts = np.arange(first, stop - length + 1, step)
    return Windows(starts[None], (starts + length // 2) / sfreq, step)


def switches(
    recording: api.Recording, event: Sequence[str], events: api.Events | None
) -> tuple[tuple[str, ...], api.Array, api.Array]:
    """The percepts' names, the samples (switches,) of the reports, and each one's percept."""
    events = api.find_events(recording) if events is None else events
    if (events.sfreq, events.n_samples) != (recording.sfreq, recording.n_samples):
        raise api.InputError("These events are another recording's. Find or import its own.")
    if not len(events):
        raise api.InputError("The recording has no events. Import the reports of the switches.")
    rules = [api.EventRule.parse(text) for text in event or map(str, events.histogram())]
    names = tuple(events.names.get(rule.name, rule.name) for rule in rules)
    found = [np.unique(rule.onsets(events)) for rule in rules]
    onsets, percepts = np.concatenate(found), np.repeat(range(len(found)), list(map(len, found)))
    if len(set(names)) < len(names) or len(np.unique(onsets)) < len(onsets):
        raise api.InputError("Two percepts share a name or an event. Give each its own.")
    for name, own in zip(names, found, strict=True):
        if not len(own):
            raise api.InputError(f"No event fits {name!r}. Change it, or leave it out.")
    order = np.argsort(onsets)
    if len(names) > 1 and (repeats := np.count_nonzero(np.diff(percepts[order]) == 0)):
        api.warn(
            f"{repeats} of {len(onsets)} reports repeat the percept before them, and count as "
            "switches. If they are not, delete them from the events."
        )
    return names, onsets[order], percepts[order]


def around(
    recording: api.Recording,
    length: int,
    stride: float,
    window: tuple[float, float],
    onsets: api.Array,
) -> Windows:
    """Windows centred within `window` (ms) of the rising `onsets`, that reach no other onset."""
    sfreq, step = recording.sfreq, _stride(recording, stride)
    first, last = (round(time / 1e3 * sfreq) for time in window)
    if max(-first, last) > recording.n_samples:
        raise api.InputError("The window is longer than the recording. Shorten it.")
    centres = np.arange(-(-first // step), last // step + 1) * step
    if len(centres) < 2:
        raise api.InputError(
            f"The window {window[0]:g} to {window[1]:g} ms holds fewer than two strides. Widen it."
        )
    starts = onsets[:, None] + centres - length // 2
    bounds = np.r_[0, onsets, recording.n_samples][:, None]
    free = (starts >= bounds[:-2]) & (starts + length <= bounds[2:])
    return Windows(np.where(free, starts, -1), centres / sfreq, step)


def fit(
    recording: api.Recording, rows: api.Array, model: Model, starts: api.Array, reject: bool
) -> api.Array:
    """Complex amplitudes (3, tags, rows, *starts.shape) in SI units, as `Model.weights` has them.

    A tag's phase is that of a cosine from the recording's first sample. Windows that touch a bad
    span or a gap are NaN.
    """
    flat, length = starts.ravel(), model.length
    usable = (flat >= 0) & recording.clear_of_bad_spans(flat, length)
    # Real and imaginary parts alternate, so that one real product gives complex numbers.
    weights = np.ascontiguousarray(model.weights.reshape(-1, length).T).view(float)
    found = np.full((len(flat), len(rows), weights.shape[1] // 2), np.nan, np.complex64)
    waiting = np.flatnonzero(usable)[np.argsort(flat[usable])]
    total, reach = len(waiting), recording.block_length()
    while len(waiting):
        first = flat[waiting[0]]
        near, waiting = np.split(waiting, [np.searchsorted(flat[waiting], first + reach)])
        samples = recording.read(int(first), int(flat[near[-1]]) + length, rows)
        for done, place in enumerate(near):
            api.progress(1 - (len(waiting) + len(near) - done) / total)
            at = flat[place] - first
            found[place] = (samples[:, at : at + length] @ weights).view(complex)
    found[~np.isfinite(found).all(axis=(1, 2))] = np.nan
    if np.isnan(found[:, 0, 0]).all():
        raise api.InputError(
            "Every window touches a bad span, missing samples or another report. Lower length, "
            "or mark a channel that lacks samples bad."
        )
    amplitudes = found.T.reshape(3, len(model.tags), len(rows), -1)
    amplitudes[0] *= np.exp(-2j * np.pi * np.outer(model.tags, flat / recording.sfreq))[:, None]
    _screen(amplitudes, reject)
    return amplitudes.reshape(*amplitudes.shape[:3], *starts.shape)


def _screen(amplitudes: api.Array, reject: bool) -> None:
    """An artefact is broad in frequency, so it shows beside the tags."""
    at_tags, beside = (np.abs(amplitudes[0]) ** 2).mean(axis=0), np.abs(amplitudes[1:]) ** 2
    beside = beside.mean(axis=(0, 1))
    # A tag that changes spills some power too, but less than its own.
    limit = np.maximum(_ARTEFACT * np.nanmedian(beside, axis=1), np.nanmedian(at_tags, axis=1))
    spoilt = (beside > limit[:, None])[limit > 0].any(axis=0)
    if not spoilt.any():
        return
    share = f"{spoilt.sum()} of {np.isfinite(beside[0]).sum()} windows hold an artefact"
    if not reject:
        api.warn(f"{share}, and were kept. Choose reject to leave them out, or mark a channel bad.")
    elif (spoilt == np.isfinite(beside[0])).all():
        raise api.InputError(f"{share}. Mark the noisy channels bad.")
    else:
        is_usual = spoilt.sum() <= _USUAL_LOSS * np.isfinite(beside[0]).sum()
        (api.note if is_usual else api.warn)(f"{share}, and were left out.")
        amplitudes[..., spoilt] = np.nan


def mean_of(values: api.Array, axis: int | tuple[int, ...] = -1) -> api.Array:
    """The mean of what is not NaN, and NaN with no warning where that is nothing."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / np.isfinite(values).sum(axis)


def power_of(amplitudes: api.Array) -> api.Array:
    return np.abs(amplitudes).astype(float) ** 2


def ratio(above: api.Array, below: api.Array) -> api.Array:
    """0 where both are, as on a flat channel."""
    return above / np.where(below == 0, np.inf, below)
