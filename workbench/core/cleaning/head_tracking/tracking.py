"""The head's pose, window by window.

Uutela, Taulu and Hämäläinen (2001), Detecting and correcting for head movements in
neuromagnetic measurements, NeuroImage 14, 1424-1431.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from workbench.core.cleaning.head_tracking import signals
from workbench.core.cleaning.head_tracking.dipoles import CoilLocator
from workbench.core.cleaning.head_tracking.poses import FEWEST_COILS, agreeing_fits, places_on_head
from workbench.core.cleaning.head_tracking.removal import with_coil_signals
from workbench.core.data import Array, HeadCoils, HeadPositions, Recording
from workbench.core.errors import InputError
from workbench.core.feedback import progress, warn
from workbench.core.running.parallel import in_order

_FEWEST_CHANNELS = 30
_BEATS = 1.4
_LEAST_PHASE_RATIO = 4.0
# At a dead coil's frequency, a little of its neighbours leaks in and fits a dipole well.
_LEAST_FIELD, _LEAST_MOMENT = 1e-3, 0.02
_WINDOWS_AT_ONCE = 40
_WORTH_TELLING = 0.05
_FIRST_WINDOWS, _FIRST_GOODNESS = 10, 0.98


def track(
    recording: Recording, window: float | None, interval: float, goodness: float, limit: float
) -> HeadPositions:
    """A pose for each `interval` (s) in which three coils fit with `goodness` (0 to 1) and lie
    within `limit` (m) of their places on the head. The user's filter is not applied, nor a
    removal of the coils' signals."""
    recording = with_coil_signals(recording)
    frequencies, coils = signals.coil_frequencies(recording), _trackable(recording)
    sfreq, sampled = recording.sfreq, frequencies < recording.sfreq / 2
    length, harmonics = signals.window_and_harmonics(
        recording, frequencies[sampled], window, _BEATS
    )
    if length > recording.n_samples:
        raise InputError(
            f"The recording is shorter than one window of {length / sfreq * 1e3:.0f} ms. "
            "Use a longer recording or a shorter window."
        )
    hop = max(round(interval * sfreq), 1)
    starts = np.arange(0, recording.n_samples - length + 1, hop)
    estimator = signals.linear_model(length, sfreq, frequencies[sampled], harmonics)[1]
    found = np.full((len(starts), len(frequencies), 3), np.nan)
    fits = np.zeros(found.shape[:2])
    found[:, sampled], fits[:, sampled], saved = _locate(
        recording, starts, hop, estimator, goodness
    )
    if np.isfinite(found[..., 0]).sum(axis=1).max() < FEWEST_COILS:
        raise _too_few(frequencies, found, goodness)
    usual = recording.sensors.device_to_head
    targets = places_on_head(found, coils, usual, limit)
    poses, distances, used = agreeing_fits(found, targets, limit)
    kept = (used.sum(axis=1) >= FEWEST_COILS) & (distances.max(axis=1) <= limit)
    # A pose holds until the next, so the span that it stands for is centred on its window.
    edges = np.append(starts, starts[-1] + hop) + (length - hop) / 2
    edges = edges.clip(0, recording.n_samples) / sfreq
    _tell_losses(frequencies, used[kept], (saved & ~kept).sum() * hop / sfreq)
    times, poses, used = edges[:-1][kept], poses[kept], used[kept]
    counts = used.sum(axis=1)
    ends = np.flatnonzero(np.diff(np.r_[True, kept, True]))
    return HeadPositions(
        times,
        poses,
        (fits[kept] * used).sum(axis=1) / counts,
        distances[kept].sum(axis=1) / counts,
        _speeds(times, poses, targets[used.any(axis=0)]),
        recording.file_offset / sfreq,
        usual,
        np.r_[0, edges[1:-1], recording.duration][ends].reshape(-1, 2),
    )


def first_places(recording: Recording) -> Array:
    """Where the coils are (coils, 3; device frame) in the first seconds; NaN if not found."""
    frequencies, sfreq = signals.coil_frequencies(recording), recording.sfreq
    length, harmonics = signals.window_and_harmonics(recording, frequencies, None, _BEATS)
    starts = np.arange(0, recording.n_samples - length + 1, length)[:_FIRST_WINDOWS]
    if not len(starts):
        raise InputError("The recording is too short to tell the coils apart.")
    estimator = signals.linear_model(length, sfreq, frequencies, harmonics)[1]
    found = _locate(recording, starts, length, estimator, _FIRST_GOODNESS)[0]
    return np.asarray(np.ma.median(np.ma.masked_invalid(found), axis=0).filled(np.nan))


def _trackable(recording: Recording) -> HeadCoils:
    sensors, coils = recording.sensors, recording.sensors.head_coils
    assert coils
    if sensors.sss and (sensors.sss.movement_compensated or sensors.sss.destination):
        raise InputError(
            "SSS has moved these fields to another head position, so the head's own cannot be "
            "found. Use the recording as it was before SSS."
        )
    if sensors.sss:
        warn("SSS distorts the coils' fields. Positions from the recording before SSS are better.")
    if len(coils.places) < FEWEST_COILS and (coils.initial is None or not sensors.device_to_head):
        raise InputError(
            "The head-position coils were not digitised, so their places say nothing of the "
            "head's. Use a recording that holds the digitisation."
        )
    return coils


def _locate(
    recording: Recording, starts: Array, hop: int, estimator: Array, goodness: float
) -> tuple[Array, Array, Array]:
    """Places (windows, coils, 3), NaN if poor; their goodness; and which windows were saved."""
    rows, weights = signals.channel_weights(recording, signals.coil_frequencies(recording).tolist())
    if len(rows) < _FEWEST_CHANNELS:
        raise InputError(
            f"Only {len(rows)} MEG channels are good and not flat; locating the coils needs "
            f"{_FEWEST_CHANNELS}. Use the recording with all its channels."
        )
    locator, length = CoilLocator(recording.sensors, rows, weights), len(estimator)

    def work(chosen: Array) -> tuple[Array, Array, Array]:
        data = recording.source.read(int(chosen[0]), int(chosen[-1]) + length, rows)
        windows = sliding_window_view(data, length, axis=1)[:, ::hop].swapaxes(0, 1)
        amplitudes = (windows @ estimator).swapaxes(1, 2) * weights
        saved = np.isfinite(amplitudes).all(axis=(1, 2))
        amplitudes[~saved] = 0
        pairs = locator.visible(amplitudes).reshape(len(chosen), -1, 2, len(rows))
        return *_fit_block(locator, *signals.field_patterns(pairs), goodness), saved

    count = int(np.clip(recording.block_length(len(rows)) // hop, 1, _WINDOWS_AT_ONCE))
    blocks, parts = np.split(starts, range(count, len(starts), count)), []
    for part in in_order(work, blocks):
        parts.append(part)
        progress(len(parts) / len(blocks))
    found, fits, saved = map(np.concatenate, zip(*parts, strict=True))
    return found, fits, saved


def _fit_block(
    locator: CoilLocator, patterns: Array, ratios: Array, least: float
) -> tuple[Array, Array]:
    """Each coil starts from its place in one window; where that fails, from the grid."""
    strengths = np.linalg.norm(patterns, axis=2)
    driven = (ratios > _LEAST_PHASE_RATIO) & (strengths > _LEAST_FIELD * strengths.max(1)[:, None])
    places = np.zeros((*driven.shape, 3))
    moments, goodness = np.zeros((2, *driven.shape))
    if driven.any():
        coils = np.flatnonzero(driven.any(axis=0))
        clearest = patterns[(ratios * driven).argmax(axis=0)[coils], coils]
        places[:, coils] = locator.fit(clearest, locator.search(clearest))[0]
        places[driven], moments[driven], goodness[driven] = locator.fit(
            patterns[driven], places[driven]
        )
    if (again := driven & (goodness == 0)).any():
        places[again], moments[again], goodness[again] = locator.fit(
            patterns[again], locator.search(patterns[again])
        )
    good = driven & (goodness >= least) & (goodness > 0)
    # The largest moment may be that of some distant interference.
    second = np.sort(np.where(good, moments, 0), axis=1)[:, -2:][:, :1]
    good &= moments > _LEAST_MOMENT * second
    places[~good] = np.nan
    return places, goodness


def _speeds(times: Array, poses: Array, places: Array) -> Array:
    """The coils' mean speed (m/s) since the pose before; `places` (coils, 3) are on the head."""
    tracks = (places - poses[:, None, :3, 3]) @ poses[:, :3, :3]
    return np.r_[0, np.linalg.norm(np.diff(tracks, axis=0), axis=2).mean(axis=1) / np.diff(times)]


def _too_few(frequencies: Array, found: Array, goodness: float) -> InputError:
    seen = frequencies[np.isfinite(found[..., 0]).any(axis=0)]
    which = f"Only those at {', '.join(f'{f:g}' for f in seen)} Hz do" if len(seen) else "None does"
    return InputError(
        f"A head position needs three coils at once that fit with a goodness of {goodness:.0%}. "
        f"{which}. Use a recording in which the coils were on and have not been filtered out; "
        "or mark bad channels, or lower the goodness."
    )


def _tell_losses(frequencies: Array, used: Array, lost: float) -> None:
    for hertz, share in zip(frequencies, 1 - used.mean(axis=0), strict=True):
        if share > _WORTH_TELLING:
            when = "throughout" if share == 1 else f"for {share:.0%} of the time"
            warn(
                f"The coil at {hertz:g} Hz is dead, loose or fits poorly {when}. "
                "The positions rest on the other coils."
            )
    if lost:
        warn(
            f"For {lost:.3g} s fewer than three coils could be used. There the head is taken to "
            "stay where it last was; annotate-movement marks all those spans bad."
        )
