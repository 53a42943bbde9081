"""Several runs of one person brought to one head position, so that they can be averaged."""

from collections.abc import Sequence

from workbench.core.data import Averages
from workbench.core.data.layout import placed
from workbench.core.data.sensors import head_shift
from workbench.core.errors import InputError
from workbench.core.feedback import tracked, warn
from workbench.core.forward.field_maps.remapping import moving

# Less than this is within the error of a measured head position.
_SAME_POSITION = 0.0005
_FAR = 0.03


def aligned(runs: Sequence[Averages]) -> list[Averages]:
    """Return the runs as the sensors would have seen them with the head where it was in the first.

    A run stays as it is if it cannot be located: without a head position, or before its SSS.
    """
    first, found = runs[0].sensors, [runs[0]]
    for number, run in tracked(list(enumerate(runs[1:], start=2))):
        pair = first, run.sensors
        is_known = all(e.device_to_head and not e.needs_sss and len(placed(e)) for e in pair)
        if is_known and (shift := head_shift(*pair)) > _SAME_POSITION:
            try:
                moved = moving(run.sensors, first.head_position()).applied(run)
            except InputError as error:
                raise InputError(
                    f"Run {number} cannot be aligned with the first. {error}"
                ) from None
            assert isinstance(moved, Averages)
            run = moved
            if shift > _FAR:
                warn(
                    f"The head lay up to {shift * 1e3:.0f} mm from its place in run 1 during run "
                    f"{number}. Aligning so far amplifies the noise: compare with the runs alone."
                )
        found.append(run)
    return found
