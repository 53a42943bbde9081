"""Where the head was during a recording."""

from dataclasses import replace

import numpy as np

from workbench.core.data.geometry import Transform
from workbench.core.data.recording import Recording
from workbench.core.data.shapes import check_shapes
from workbench.core.errors import InputError
from workbench.core.record import Array, record

# A point near the middle of the brain, in the head frame. Its path is "the head's movement".
HEAD_CENTRE = np.array([0.0, 0.0, 0.04])
# Movement about the mean blurs a field, which a fit takes for this share of it in depth.
_BLUR = 0.2


def movement_of(assumed: Transform, poses: Array, weights: Array | None = None) -> Array:
    """Return `Sensors.movement` (6, 6) for an average over device-to-head `poses` (n, 4, 4) that
    is modelled at the pose `assumed`. The mean offset counts in full, and the scatter little."""
    from scipy.spatial.transform import Rotation

    changes = assumed.matrix @ np.linalg.inv(poses)
    offsets = np.hstack([Rotation.from_matrix(changes[:, :3, :3]).as_rotvec(), changes[:, :3, 3]])
    mean = np.average(offsets, axis=0, weights=weights)
    scatter = np.cov(offsets.T, aweights=weights, bias=True) if len(poses) > 1 else np.zeros((6, 6))
    # The fit does not follow the head exactly, so some of the offset goes every way.
    sizes = np.repeat([mean[:3] @ mean[:3], mean[3:] @ mean[3:]], 3)
    return np.outer(mean, mean) + _BLUR**2 * (scatter + np.diag(sizes))


@record("head-positions")
class HeadPositions:
    """The head's device-to-head `poses` (n, 4, 4) at rising `times` (n,).

    Each holds until the next.

    `goodness` (n,) of the coils' fits is 0 to 1, `error` (n,) is their distance from their places
    on the head (m), and `velocity` (n,) their speed (m/s). Times are seconds from the first stored
    sample, which is at `offset` on the acquisition's clock. A .pos file knows that clock alone, so
    call `aligned` before using positions with a recording. `reference` is the recording's own
    head position, and `gaps` (k, 2) are spans in which the head could not be found.
    """

    times: Array
    poses: Array
    goodness: Array
    error: Array
    velocity: Array
    offset: float = 0.0
    reference: Transform | None = None
    gaps: Array | None = None

    def __post_init__(self) -> None:
        check_shapes(self, times="times", poses="times, 4, 4", goodness="times")

    def __len__(self) -> int:
        return len(self.times)

    def index_at(self, times: Array | float) -> Array:
        """Return the row of the pose in force at each time.

        The first also holds before its time.
        """
        return np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)

    def pose_at(self, time: float) -> Transform:
        """Return the device-to-head transform in force at `time` (s)."""
        return Transform("device", "head", self.poses[self.index_at(time)])

    def aligned(self, recording: Recording) -> "HeadPositions":
        """Return a copy whose times count from the recording's first stored sample.

        Positions that were measured at another time are refused.
        """
        offset = recording.file_offset / recording.sfreq
        shift = self.offset - offset
        times = self.times + shift
        if times[0] > recording.duration or times[-1] < -1e-3:
            raise InputError(
                f"The head positions are from {times[0] + offset:.1f} to {times[-1] + offset:.1f} s"
                f" of the acquisition, but the recording is from {offset:.1f} to "
                f"{offset + recording.duration:.1f} s. Use the positions of this recording."
            )
        sss = recording.sensors.sss
        stored = None if sss and sss.destination else recording.sensors.device_to_head
        return replace(
            self,
            times=times,
            offset=offset,
            reference=self.reference or stored,
            gaps=None if self.gaps is None else self.gaps + shift,
        )

    def centres(self) -> Array:
        """Return where `HEAD_CENTRE` is in the device frame, (n, 3)."""
        return np.einsum("nji,nj->ni", self.poses[:, :3, :3], HEAD_CENTRE - self.poses[:, :3, 3])

    def mean_pose(self) -> Transform:
        """Return the mean position and the rotation nearest to the mean, weighted by time."""
        held = np.diff(self.times)
        weights = np.append(held, np.median(held)) if len(held) else np.ones(1)
        left, _, right = np.linalg.svd(np.average(self.poses[:, :3, :3], axis=0, weights=weights))
        pose = np.eye(4)
        pose[:3, :3] = left * [1, 1, np.linalg.det(left @ right)] @ right
        pose[:3, 3] = HEAD_CENTRE - pose[:3, :3] @ np.average(self.centres(), 0, weights)
        return Transform("device", "head", pose)

    def movement(self, reference: Transform | None = None) -> tuple[Array, Array]:
        """Return the centre's shift (n, 3) in m, and the head's turn (n, 3).

        The turn is a rotation vector, in rad.

        Both are from `reference` (by default our own, or else the first pose), along the axes
        that the head has there: right, forward and up.
        """
        from scipy.spatial.transform import Rotation

        start = reference or self.reference or self.pose_at(self.times[0])
        turns = start.matrix[:3, :3] @ self.poses[:, :3, :3].transpose(0, 2, 1)
        shifts = start.move(self.centres(), "device") - HEAD_CENTRE
        return shifts, Rotation.from_matrix(turns).as_rotvec()
