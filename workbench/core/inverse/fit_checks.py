"""Reasons to doubt a dipole fit. Each becomes a warning that says what to do."""

import numpy as np

from workbench.core.data import Array, Dipoles, Evoked
from workbench.core.data.kinds import MEG
from workbench.core.feedback import warn
from workbench.core.inverse.dipole_fit import DipoleFitter

_FEWEST_CHANNELS = 20
_NEIGHBOURS = 12
_BROKEN_RATIO = 4.0


def broken_channels(evoked: Evoked) -> dict[int, str]:
    """The rows of unmarked MEG channels that look broken, each with the reason.

    A brain's field reaches several neighbouring sensors; a fault stays in one.
    """
    sensors, found = evoked.sensors, {}
    for kind in MEG:
        rows = sensors.of_kind(kind)
        if len(rows) <= _NEIGHBOURS or evoked.data.shape[1] < 10:
            continue
        sizes, centres = evoked.data[rows].std(axis=1), sensors.coils.centres[rows]
        squares = (centres**2).sum(axis=1)
        distances = squares[:, None] + squares - 2 * centres @ centres.T  # Squared.
        np.fill_diagonal(distances, np.inf)
        nearby = np.sort(sizes[np.argsort(distances, axis=1)[:, :_NEIGHBOURS]], axis=1)
        # The third largest, in case a whole triplet is broken.
        for row, size, usual in zip(rows, sizes, nearby[:, -3], strict=True):
            if size > _BROKEN_RATIO * usual > 0 and size > _BROKEN_RATIO * np.median(sizes):
                found[int(row)] = f"{size / np.median(sizes):.0f} times the median amplitude"
            elif size == 0 < usual:
                found[int(row)] = "flat"
    return found


def check_data(evoked: Evoked, rows: Array) -> None:
    """Warn about data that would mislead a fit to the channels `rows`."""
    if len(rows) < _FEWEST_CHANNELS:
        warn(f"Only {len(rows)} channels were fitted; use at least {_FEWEST_CHANNELS}.")
    for row, reason in broken_channels(evoked).items():
        if row in rows:
            warn(
                f"{evoked.sensors.names[row]} looks broken ({reason}) but is not marked bad, "
                "and may rule the fit. Mark it bad and fit again."
            )
    before = evoked.data[rows][:, evoked.times < 0]
    if evoked.baseline is None and before.shape[1] >= 10:
        offset = np.abs(before.mean(axis=1)) > before.std(axis=1)
        if offset.mean() > 0.5:
            warn("Most channels have an offset before the stimulus. Give a baseline to remove it.")


def check_dipoles(dipoles: Dipoles, fitter: DipoleFitter) -> None:
    """Warn about fitted dipoles that no brain would hold."""
    at_edge = fitter.region.clearance(dipoles.position)[0] < 0.001
    central = np.linalg.norm(dipoles.position - dipoles.origin, axis=1) < 0.015
    for affected, trouble in [
        (at_edge, "at the boundary of the search, where no true minimum was found"),
        (central, "within 15 mm of the head model's centre, where MEG is nearly blind"),
    ]:
        if affected.any():
            warn(f"{_which(dipoles, affected)} {trouble}. Check the time, channels and head model.")


def _which(dipoles: Dipoles, affected: Array) -> str:
    first = f"{dipoles.time[affected][0] * 1e3:.1f} ms"
    if affected.sum() == 1:
        return f"The dipole at {first} is"
    return f"{affected.sum()} of {len(dipoles)} dipoles, the first at {first}, are"
