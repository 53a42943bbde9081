"""The tags on the sensors."""

from typing import Annotated

import numpy as np

from workbench import api

from . import parameters as p
from .model import Model, hertz
from .results import TagAmplitudes, TagBalance
from .windows import around, fit, mean_of, power_of, sliding, switches

_FEW_SWITCHES = 5


def _amplitudes(
    recording: api.Recording, rows: api.Array, model: Model, found: api.Array, times: api.Array
) -> TagAmplitudes:
    """Of `found` (3, tags, rows, times), with a warning for each tag that is not there."""
    noise, length = np.sqrt(mean_of(power_of(found[1:]), (0, 3))), model.length / recording.sfreq
    result = TagAmplitudes(
        recording.sensors, rows, model.tags, found[0].copy(), noise, times, length, model.nuisance
    )
    for tag in model.tags[result.snr.max(axis=1) <= result.chance]:
        api.warn(
            f"The tag at {hertz(tag)} does not stand out from the noise on any channel. Check its "
            "frequency, or raise length."
        )
    return result


@api.step("Tag amplitudes", menu="Plugins", label=lambda result: result.title)
def tag_amplitudes(
    recording: api.Recording,
    frequencies: p.Frequencies,
    length: p.Length = p.LENGTH,
    stride: p.Stride = p.STRIDE,
    span: p.Part = None,
    channels: api.Selection = (),
    *,
    fitting: p.FitOptions,
) -> TagAmplitudes:
    """Follow the amplitude and phase of frequency tags on each channel, by a linear model.

    Returns a complex amplitude for each tag, channel and window, and the noise beside the tags.
    """
    model = fitting.model(recording, frequencies, length)
    rows = api.good_rows(recording.sensors, channels)
    windows = sliding(recording, model.length, stride, span)
    found = fit(recording, rows, model, windows.starts[0], fitting.reject)
    return _amplitudes(recording, rows, model, found, windows.times)


def _within(times: api.Array, span: p.Span, name: str) -> api.Array:
    inside = (times * 1e3 > span[0] - 1e-6) & (times * 1e3 < span[1] + 1e-6)
    if not inside.any():
        raise api.InputError(
            f"No window is centred in {name}, {span[0]:g} to {span[1]:g} ms. Widen it, or move it "
            f"to within {times[0] * 1e3:z.0f} to {times[-1] * 1e3:z.0f} ms."
        )
    return inside


def _strongest(tags: TagAmplitudes, count: int) -> api.Array:
    """Places (tags, count) among the rows; of one type, so that the amplitudes share a unit."""
    kinds, snr = np.array(tags.sensors.kinds)[tags.rows], tags.snr
    kind = next(kind for kind in tags.sensors.counts() if kind in kinds)
    places = np.flatnonzero(kinds == kind)
    return places[np.argsort(-snr[:, places], axis=1, kind="stable")[:, :count]]


@api.step("Tag balance", menu="Plugins", label=lambda result: result.title)
def tag_balance(
    recording: api.Recording,
    frequencies: Annotated[
        p.Span,
        api.Param("The balance rises with the first tag.", "Hz", parts=("first", "second")),
    ],
    event: p.Percepts = (),
    window: p.Window = p.WINDOW,
    before: Annotated[
        p.Span, api.Param("Windows centred here show the old percept.", "ms", parts=p.FROM_TO)
    ] = (-2000, -1000),
    after: Annotated[
        p.Span, api.Param("Windows centred here show the new percept.", "ms", parts=p.FROM_TO)
    ] = (0, 1000),
    length: p.Length = p.LENGTH,
    stride: p.Stride = p.STRIDE,
    channels: api.Selection = (),
    strongest: Annotated[
        int,
        api.Param(
            "Pool this many channels for each tag, by their SNR.",
            minimum=1,
            label="Channels per tag",
        ),
    ] = 8,
    *,
    fitting: p.FitOptions,
    events: p.Reports = None,
) -> TagBalance:
    """Compare two frequency tags around the reports of perceptual switches.

    The balance is the difference of their amplitudes over the sum. Windows that reach another
    report are left out. Returns both tags' amplitudes around each report, and their change on each
    channel.
    """
    model = fitting.model(recording, frequencies, length)
    rows = api.good_rows(recording.sensors, channels)
    with api.stage(0, 0.2):
        names, onsets, percepts = switches(recording, event, events)
    windows = around(recording, model.length, stride, window, onsets)
    early, late = _within(windows.times, before, "before"), _within(windows.times, after, "after")
    if before[1] >= after[0]:
        raise api.InputError("The span before must end earlier than the span after begins.")
    with api.stage(0.2, 1):
        found = fit(recording, rows, model, windows.starts, fitting.reject)
    # All windows choose the channels, whatever the percept, so the choice favours no change.
    starts = windows.starts.ravel()
    order = np.argsort(starts)
    in_turn = found.reshape(*found.shape[:3], -1)[..., order]
    tags = _amplitudes(recording, rows, model, in_turn, starts[order] / recording.sfreq)
    pooled, sizes = _strongest(tags, strongest), np.abs(found[0]).astype(float)
    each = sizes[0] - sizes[1]
    changes = mean_of(each[..., late]) - mean_of(each[..., early])
    result = TagBalance(
        recording.sensors,
        rows,
        model.tags,
        names,
        onsets / recording.sfreq,
        percepts,
        windows.times,
        tags.length,
        rows[pooled],
        np.sqrt((sizes[[[0], [1]], pooled] ** 2).mean(axis=1)),
        early,
        late,
        np.array([mean_of(changes[:, percepts == k]) for k in range(len(names))]),
    )
    for change in map(result.change, range(len(names))):
        if change.switches < _FEW_SWITCHES:
            api.warn(
                f"Only {change.switches} switches to {change.percept} have a window both before "
                "and after, clear of other reports. Lower length, or move those spans nearer to 0."
            )
    return result
