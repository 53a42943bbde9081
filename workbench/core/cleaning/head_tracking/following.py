"""Following the head unasked: as well as the coils allow, and never failing."""

from dataclasses import replace

import numpy as np

from workbench.core.cleaning.head_tracking import signals
from workbench.core.cleaning.head_tracking.removal import with_coil_signals
from workbench.core.cleaning.head_tracking.tracking import track
from workbench.core.data import Annotation, Array, HeadPositions, Recording, Sensors
from workbench.core.data.head_positions import movement_of
from workbench.core.data.sensors import head_shift
from workbench.core.errors import InputError
from workbench.core.feedback import collecting_warnings, note, stage, warn

_INTERVAL, _INTERVAL_FOR_A_MEAN = 0.1, 1.0
_SAME_POSITION, _USUAL_SHIFT = 0.002, 0.005
# A coil's least goodness and greatest error (m): the usual ones, then those for poor coils.
_DEMANDS = ((0.98, 0.003), (0.9, 0.005))
_LITTLE_LOST = 0.05
_MOVED, _REACH = 0.005, 0.07


def coils_ran(recording: Recording) -> bool:
    """Whether the coils' signals are in the samples, or were until a step in memory took them."""
    return signals.has_head_coils(with_coil_signals(recording))


def followed(recording: Recording) -> HeadPositions | None:
    """The head's positions; or None, with a warning if coils ran and yet cannot be used."""
    if not coils_ran(recording):
        if signals.lacks_coil_bands(recording):
            warn(
                "The coils' signals were removed before this file was written, so the head's "
                "movement is not compensated. Use the original recording, or give its positions."
            )
        return None
    attempts, cause = [], ""
    for number, (goodness, limit) in enumerate(_DEMANDS):
        with stage(0.8 * number, 0.8 + 0.2 * number), collecting_warnings() as doubts:
            try:
                positions = track(recording, None, _INTERVAL, goodness, limit)
            except InputError as error:
                cause = str(error)
                continue
        assert positions.gaps is not None
        attempts.append((np.diff(positions.gaps).sum() / recording.duration, positions, doubts))
        if attempts[-1][0] <= _LITTLE_LOST:
            break
    if not attempts:
        warn(f"The head cannot be tracked, so it is taken to stay at its stored position. {cause}")
        return None
    least = min(lost for lost, _, _ in attempts)
    _, positions, doubts = next(each for each in attempts if each[0] <= least + _LITTLE_LOST)
    for doubt in doubts:
        warn(doubt)
    return positions


def during_trials(
    recording: Recording,
    onsets: Array,
    sensors: Sensors,
    when: str = "the trials",
    what: str = "the average",
) -> Sensors:
    """Return the `sensors` of an average with the head's mean position at the `onsets` (samples),
    and its movement about that. Unchanged if the coils did not run, or SSS has seen to it, or
    the trials were cut before. A warning says `when` the head was elsewhere, and of `what`."""
    stored = sensors.device_to_head
    is_settled = sensors.sss or recording.trials or not sensors.head_coils
    if is_settled or not stored or not coils_ran(recording):
        return sensors
    try:
        with collecting_warnings():
            positions = track(recording, None, _INTERVAL_FOR_A_MEAN, *_DEMANDS[-1])
    except InputError:
        return sensors
    poses = positions.poses[positions.index_at(onsets / recording.sfreq)]
    evenly = np.arange(len(poses))
    mean = replace(positions, times=evenly, poses=poses, goodness=np.ones(len(poses))).mean_pose()
    moved = replace(sensors, device_to_head=mean)
    if (shift := head_shift(sensors, moved)) < _SAME_POSITION:
        return replace(sensors, movement=movement_of(stored, poses))
    (note if shift <= _USUAL_SHIFT else warn)(
        f"During {when} the head lay up to {shift * 1e3:.0f} mm from its stored position, so "
        f"{what} has their mean position. SSS would also undo the movement among them."
    )
    return replace(moved, movement=movement_of(mean, poses))


def moved_unseen(positions: HeadPositions) -> list[Annotation]:
    """Bad spans for the gaps after which the head was elsewhere: no pose is right for them."""
    shifts, turns = positions.movement()
    marks = []
    for begin, end in () if positions.gaps is None else positions.gaps.tolist():
        after = min(int(np.searchsorted(positions.times, (begin + end) / 2)), len(positions) - 1)
        before = int(positions.index_at((begin + end) / 2))
        shift, turn = (np.linalg.norm(each[after] - each[before]) for each in (shifts, turns))
        if shift + _REACH * turn > _MOVED:
            marks.append(Annotation(begin, end - begin, "BAD head lost"))
    return marks
