"""The spans in which the head was too far away, too fast, or not found."""

import numpy as np

from workbench.core.data import Annotation, Array, HeadPositions, Transform


def movement_marks(
    positions: HeadPositions,
    duration: float,
    reference: Transform | None,
    distance: float | None,
    angle: float | None,
    speed: float | None,
) -> list[Annotation]:
    """Bad spans within `duration` (s). The limits are in m, rad and m/s; None is no limit."""
    shifts, turns = (np.linalg.norm(each, axis=1) for each in positions.movement(reference))
    edges = np.r_[0, positions.times[1:], duration]
    away = (shifts > (distance or np.inf)) | (turns > (angle or np.inf))
    fast = positions.velocity > (speed or np.inf)
    fast[:-1] |= fast[1:]  # A speed is that of the way from the pose before.
    spans = {
        "BAD head far": edges[_runs(away)],
        "BAD head moving": edges[_runs(fast)],
        "BAD head lost": np.zeros((0, 2)) if positions.gaps is None else positions.gaps,
    }
    return [
        Annotation(begin, end - begin, label)
        for label, ends in spans.items()
        for begin, end in ends.clip(0, duration).tolist()
        if end > begin
    ]


def _runs(flags: Array) -> Array:
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)
