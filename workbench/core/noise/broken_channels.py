"""Channels of an average or a recording that are broken, though nobody has marked them."""

from dataclasses import replace

import numpy as np

from workbench.core.data import Averages, Evoked, Recording, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import is_on_scalp
from workbench.core.errors import listing
from workbench.core.feedback import aside, warn

NEIGHBOURS = 12
BROKEN_RATIO = 4.0
_JUDGED_SECONDS = 6


def broken_ratio(sensors: Sensors) -> float:
    """Return how many times its neighbours' signal a sound MEG channel never has.

    A shallow source gives the on-scalp sensor over it up to five times as much.
    """
    return 2 * BROKEN_RATIO if is_on_scalp(sensors) else BROKEN_RATIO


def broken_channels(evoked: Evoked) -> dict[int, str]:
    """The rows of unmarked MEG channels that look broken, each with the reason.

    A brain's field reaches several neighbouring sensors; a fault stays in one.
    """
    sensors, found = evoked.sensors, dict[int, str]()
    for kind in MEG:
        rows = sensors.of_kind(kind)
        if len(rows) <= NEIGHBOURS or evoked.data.shape[1] < 10:
            continue
        sizes, centres = evoked.data[rows].std(axis=1), sensors.coils.centres[rows]
        if 0 < 4 * (lost := ~np.isfinite(sizes)).sum() < len(rows):
            found |= dict.fromkeys(rows[lost].tolist(), "not all numbers")
            rows, sizes, centres = rows[~lost], sizes[~lost], centres[~lost]
        median = np.median(sizes)
        odd = np.flatnonzero((sizes > BROKEN_RATIO * median) | (sizes == 0))
        distances = np.linalg.norm(centres[odd, None] - centres, axis=2)
        distances[np.arange(len(odd)), odd] = np.inf
        nearby = np.sort(sizes[np.argpartition(distances, NEIGHBOURS)[:, :NEIGHBOURS]], axis=1)
        # The third largest, in case a whole triplet is broken.
        for row, size, usual in zip(rows[odd], sizes[odd], nearby[:, -3], strict=True):
            if size > broken_ratio(sensors) * usual > 0:
                found[int(row)] = f"{size / median:.0f} times the median amplitude"
            elif size == 0 < usual:
                found[int(row)] = "flat"
    return found


def say_left_out(sensors: Sensors, broken: dict[int, str]) -> None:
    """Tell that the channels which `broken_channels` found were left out."""
    if broken:
        faults = listing(f"{sensors.names[row]} ({reason})" for row, reason in broken.items())
        warn(f"Left out as broken, though not marked bad: {faults}.")


def without_broken(evoked: Evoked) -> Evoked:
    """Return the average with the channels that look broken marked bad, and say which."""
    if not (broken := broken_channels(evoked)):
        return evoked
    say_left_out(evoked.sensors, broken)
    return replace(evoked, sensors=evoked.sensors.with_bads(evoked.sensors.names_of(broken)))


def without_broken_in(recording: Recording, span: tuple[float, float] | None) -> Recording:
    """Return the recording with the MEG channels that look broken marked bad, and say which.

    They are judged on a few seconds that are spread over `span` (s), or over all of it.
    """
    sensors, sfreq, count = recording.sensors, recording.sfreq, recording.n_samples
    first, stop = np.clip(np.rint(np.multiply(span, sfreq)), 0, count) if span else (0, count)
    length, meg = min(round(sfreq), int(stop - first)), sensors.of_kind(*MEG)
    if length < 1 or not len(meg):
        return recording
    number, pieces = min(_JUDGED_SECONDS, int(stop - first) // length), []
    starts = np.linspace(first, stop - length, number).astype(int)
    for start in starts[recording.clear_of_bad_spans(starts, length)].tolist():
        with aside():
            piece = recording.read(start, start + length)
        if (piece := piece[:, np.isfinite(piece[meg]).any(axis=0)]).size:
            pieces.append(piece - np.median(piece, axis=1, keepdims=True))
    if not pieces:
        return recording
    judged = without_broken(Evoked("", sensors, np.hstack(pieces), sfreq, 0.0, 1))
    return recording if judged.sensors is sensors else replace(recording, sensors=judged.sensors)


def without_broken_in_any(run: Averages) -> Averages:
    """Return the averages with each channel marked bad that looks broken in one of them."""
    broken = {row: why for each in run.conditions for row, why in broken_channels(each).items()}
    say_left_out(run.sensors, broken)
    sensors = run.sensors.with_bads(run.sensors.names_of(broken))
    return Averages(tuple(replace(each, sensors=sensors) for each in run.conditions))
