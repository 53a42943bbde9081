"""Where the head lay when each spike fired."""

import numpy as np

from workbench.core.cleaning.head_tracking.removal import with_coil_signals
from workbench.core.cleaning.head_tracking.signals import has_head_coils
from workbench.core.cleaning.head_tracking.tracking import track
from workbench.core.data import Array, HeadPositions, Recording, Transform
from workbench.core.data.head_positions import HEAD_CENTRE
from workbench.core.errors import InputError
from workbench.core.feedback import aside, collecting_warnings, warn
from workbench.core.running.memory import record_cache

SAME_POSE = 0.001
"""Poses count as one while no point of the brain lies further apart in them than this (m)."""
_INTERVAL, _GOODNESS, _COIL_ERROR = 0.5, 0.98, 0.003


def followed(recording: Recording, given: HeadPositions | None) -> HeadPositions | None:
    """Return the head's positions over a run: those `given`, or else those that its coils tell.

    There are none if it has no coils running, or if SSS has already made up for the movement.
    """
    sss = recording.sensors.sss
    if sss and (sss.movement_compensated or sss.destination):
        return None
    if given:
        return given.aligned(recording)
    found = _tracked(recording)
    if isinstance(found, str):
        warn(f"The head could not be followed, so its stored position is used. {found}")
        return None
    return found


@record_cache(8)
def _tracked(recording: Recording) -> HeadPositions | str | None:
    recording = with_coil_signals(recording)
    with aside(), collecting_warnings():
        try:
            is_tracked = has_head_coils(recording)
            return track(recording, None, _INTERVAL, _GOODNESS, _COIL_ERROR) if is_tracked else None
        except InputError as error:
            return str(error)


def brain_in_helmet(poses: Array) -> Array:
    """Return six outer points of a brain (n, 6, 3) at the device-to-head `poses` (n, 4, 4)."""
    brain = HEAD_CENTRE + 0.07 * np.vstack([np.eye(3), -np.eye(3)])
    return (brain - poses[:, None, :3, 3]) @ poses[:, :3, :3]


def shifts_between(places: Array, place: Array) -> Array:
    """Return how far (n,) at most the brain is from `place` (6, 3) in each of `places`."""
    return np.linalg.norm(places - place, axis=2).max(axis=1)


class Poses:
    """The few device-to-head `poses` that stand for all `positions` of a run.

    The first is the `stored` one, which alone serves without `positions`.
    """

    def __init__(self, stored: Transform | None, positions: HeadPositions | None) -> None:
        self._positions, self.poses = positions, [stored]
        if not positions:
            return
        matrices = np.array([stored.matrix if stored else positions.poses[0], *positions.poses])
        places, firsts = brain_in_helmet(matrices), [0]
        self._numbers = np.zeros(len(positions), int)
        for row, place in enumerate(places[1:]):
            if (apart := shifts_between(places[firsts], place)).min() > SAME_POSE:
                firsts.append(row + 1)
            self._numbers[row] = apart.argmin() if apart.min() <= SAME_POSE else len(apart)
        self.poses = [Transform("device", "head", each) for each in matrices[firsts]]

    def at(self, time: float) -> int:
        """Return the place in `poses` of the one at `time` (s)."""
        return int(self._numbers[self._positions.index_at(time)]) if self._positions else 0
