"""Channels of an average or a recording that are broken, though nobody has marked them."""

from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Averages, Evoked, Recording, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import is_on_scalp
from workbench.core.data.losses import tell_lost_channels
from workbench.core.data.modalities import KINDS_OF, modality_of
from workbench.core.errors import listing
from workbench.core.feedback import aside

NEIGHBOURS, ELECTRODE_NEIGHBOURS = 12, 6
BROKEN_RATIO = 4.0
_DEAD_RATIO = 2.0
_LEAST_SPREAD, _LEAST_LIKENESS = 0.1, 0.6
_JUDGED_SECONDS, _MOST_SAMPLES = 6, 1000


def broken_ratio(sensors: Sensors) -> float:
    """Return how many times its neighbours' signal a sound MEG channel never has.

    A shallow source gives the on-scalp sensor over it up to five times as much.
    """
    return 2 * BROKEN_RATIO if is_on_scalp(sensors) else BROKEN_RATIO


def broken_channels(evoked: Evoked, used: Array | None = None) -> dict[int, str]:
    """The rows of unmarked channels that look broken, each with the reason.

    They are of the kinds of the rows `used`: by default MEG, or EEG where there is no MEG. A
    brain's field reaches several neighbouring sensors; a fault stays in one.
    """
    modality = modality_of(evoked.sensors, used)
    of_meg = {} if modality == "eeg" else _broken_coils(evoked)
    return of_meg | ({} if modality == "meg" else _broken_electrodes(evoked))


def _broken_electrodes(evoked: Evoked) -> dict[int, str]:
    """Each is judged against its neighbours' median, in which the reference cancels."""
    sensors, rows = evoked.sensors, evoked.sensors.of_kind("eeg")
    if len(rows) <= 2 * ELECTRODE_NEIGHBOURS or evoked.data.shape[1] < 10:
        return {}
    lost, found = ~np.isfinite(evoked.data[rows]).all(axis=1), dict[int, str]()
    if 4 * lost.sum() >= len(rows):
        return {}
    flat = ~lost & (np.ptp(evoked.data[rows], axis=1) == 0)
    found |= dict.fromkeys(rows[lost].tolist(), "not all numbers")
    if 1 < flat.sum() < len(rows) / 2:  # One alone may be the reference.
        found |= dict.fromkeys(rows[flat].tolist(), "flat")
    rows = np.setdiff1d(rows, list(found))
    rows, near = electrode_neighbours(sensors, rows)
    if not len(rows):
        return found
    data = evoked.data[rows, :: evoked.data.shape[1] // _MOST_SAMPLES + 1]
    sizes = (data - np.median(data[near], axis=1)).std(axis=1)
    median, around = np.median(sizes), np.sort(sizes[near], axis=1)[:, -2]
    for at in np.flatnonzero(sizes > 0).tolist():
        if np.ptp(data[at]) == 0 and sizes[at] > _DEAD_RATIO * max(median, around[at]):
            found[int(rows[at])] = "flat"
        elif sizes[at] > BROKEN_RATIO * max(median, around[at]) > 0 and not _spreads(
            data, at, near[at]
        ):
            found[int(rows[at])] = f"{sizes[at] / median:.0f} times the usual gap to its neighbours"
    return found


def _spreads(data: Array, at: int, near: Array) -> bool:
    """Whether its nearest follow electrode `at`, as over a source that a sparse cap barely sees."""
    level = np.median(np.delete(data, [at, *near], axis=0), axis=0)
    (own, shared), (_, theirs) = np.cov(data[at] - level, data[near[:4]].mean(axis=0) - level)
    return bool(shared > _LEAST_SPREAD * own and shared > _LEAST_LIKENESS * np.sqrt(own * theirs))


def electrode_neighbours(sensors: Sensors, rows: Array) -> tuple[Array, Array]:
    """Return those (n,) of the electrodes `rows` that have a place, and for each the places (n, k)
    of its nearest among them. There are none if they are too few to judge each other."""
    xyz = sensors.electrodes.xyz[rows] if sensors.electrodes else np.full((len(rows), 3), np.nan)
    known = np.isfinite(xyz).all(axis=1)
    if known.sum() <= 2 * ELECTRODE_NEIGHBOURS:
        return rows[:0], np.zeros((0, ELECTRODE_NEIGHBOURS), int)
    distances = np.linalg.norm(xyz[known, None] - xyz[known], axis=2)
    np.fill_diagonal(distances, np.inf)
    return rows[known], np.argsort(distances, axis=1)[:, :ELECTRODE_NEIGHBOURS]


def _broken_coils(evoked: Evoked) -> dict[int, str]:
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
        tell_lost_channels(
            f"Left out as broken, though not marked bad: {faults}.",
            sensors,
            sensors.names_of(broken),
        )


def without_broken(evoked: Evoked, used: Array | None = None) -> Evoked:
    """Return the average with the channels that look broken marked bad, and say which."""
    if not (broken := broken_channels(evoked, used)):
        return evoked
    say_left_out(evoked.sensors, broken)
    return replace(evoked, sensors=evoked.sensors.with_bads(evoked.sensors.names_of(broken)))


def without_broken_in(
    recording: Recording, span: tuple[float, float] | None, used: Array | None = None
) -> Recording:
    """Return the recording with the channels that look broken marked bad, and say which.

    They are judged on a few seconds that are spread over `span` (s), or over all of it.
    """
    sensors, sfreq, count = recording.sensors, recording.sfreq, recording.n_samples
    first, stop = np.clip(np.rint(np.multiply(span, sfreq)), 0, count) if span else (0, count)
    length = min(round(sfreq), int(stop - first))
    rows = sensors.of_kind(*KINDS_OF[modality_of(sensors, used)])
    if length < 1 or not len(rows):
        return recording
    number, pieces = min(_JUDGED_SECONDS, int(stop - first) // length), []
    starts = np.linspace(first, stop - length, number).astype(int)
    for start in starts[recording.clear_of_bad_spans(starts, length)].tolist():
        with aside():
            piece = recording.read(start, start + length)
        if (piece := piece[:, np.isfinite(piece[rows]).any(axis=0)]).size:
            pieces.append(piece - _medians(piece))
    if not pieces:
        return recording
    judged = without_broken(Evoked("", sensors, np.hstack(pieces), sfreq, 0.0, 1), used)
    return recording if judged.sensors is sensors else replace(recording, sensors=judged.sensors)


def _medians(samples: Array) -> Array:
    """Each row's median (rows, 1), NaN with any NaN. Sorting is vectorised; `np.median` is not."""
    rising, count = np.sort(samples, axis=1), samples.shape[1]
    middle = rising[:, (count - 1) // 2 : count // 2 + 1].mean(axis=1, keepdims=True)
    return np.where(np.isnan(rising[:, -1:]), np.nan, middle)


def without_broken_in_any(run: Averages, used: Array | None = None) -> Averages:
    """Return the averages with each channel marked bad that looks broken in one of them."""
    broken = {
        row: why for each in run.conditions for row, why in broken_channels(each, used).items()
    }
    say_left_out(run.sensors, broken)
    sensors = run.sensors.with_bads(run.sensors.names_of(broken))
    return Averages(tuple(replace(each, sensors=sensors) for each in run.conditions))
