"""The parallel camera that all panes share, and what lies under a pixel. In millimetres."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from workbench.core.data import Array
from workbench.core.data.geometry import unit

_LETTERS = ("LR", "PA", "IS")
_DEGREES_A_PIXEL = 0.45


@dataclass(frozen=True, eq=False)
class CortexCamera:
    """The rows of `axes` point right, up and at the viewer. A pane holds `extent` (2,) at least."""

    axes: Array
    centre: Array
    extent: Array

    @classmethod
    def facing(cls, direction: tuple[float, float, float]) -> "CortexCamera":
        """From `direction`, with the top of the head up, or else the nose."""
        towards = unit(np.array(direction, float))
        right = unit(np.cross((0, 1, 0) if abs(towards[2]) > 0.99 else (0, 0, 1), towards))
        return cls(np.array([right, np.cross(towards, right), towards]), np.zeros(3), np.ones(2))

    def framing(self, xyz: Array) -> "CortexCamera":
        seen = xyz @ self.axes.T
        low, high = seen.min(axis=0), seen.max(axis=0)
        return replace(self, centre=(low + high) / 2 @ self.axes, extent=1.03 * (high - low)[:2])

    def turned(self, right: float, down: float) -> "CortexCamera":
        """As if the brain were dragged by so many pixels."""
        turn = -np.radians(_DEGREES_A_PIXEL) * (right * self.axes[1] + down * self.axes[0])
        return replace(
            self, axes=scipy.spatial.transform.Rotation.from_rotvec(turn).apply(self.axes)
        )

    def shifted(self, right: float, down: float) -> "CortexCamera":
        return replace(self, centre=self.centre - right * self.axes[0] + down * self.axes[1])

    def zoomed(self, factor: float) -> "CortexCamera":
        widest = self.extent.max()
        return replace(self, extent=self.extent * np.clip(widest / factor, 10, 1000) / widest)

    def seen(self, xyz: Array) -> Array:
        """Positions (..., 3) as right of, above and in front of the centre."""
        return (xyz - self.centre) @ self.axes.T

    def sides(self) -> tuple[str, str]:
        """The letters for the left and the right edge."""
        axis = int(np.abs(self.axes[0]).argmax())
        letters = _LETTERS[axis][:: 1 if self.axes[0, axis] > 0 else -1]
        return letters[0], letters[1]

    @property
    def near_side(self) -> int | None:
        """Seen from the side, the hemisphere that hides the other."""
        return int(self.axes[2, 0] > 0) if abs(self.axes[2, 0]) > 0.7 else None


class Silhouette:
    """A mesh as a camera sees it."""

    def __init__(self, camera: CortexCamera, xyz: Array, triangles: Array) -> None:
        self._seen, self._triangles = camera.seen(xyz).astype(np.float32), triangles
        x, y = (self._seen[:, axis][np.ascontiguousarray(triangles.T)] for axis in (0, 1))
        self._boxes = x.min(axis=0), x.max(axis=0), y.min(axis=0), y.max(axis=0)

    def hit(self, x: float, y: float) -> tuple[float, int] | None:
        """How near the foremost triangle at (x, y) is, and its corner nearest to that point."""
        left, right, bottom, top = self._boxes
        triangles = self._triangles[(left <= x) & (x <= right) & (bottom <= y) & (y <= top)]
        corners = self._seen[triangles].astype(float) - [x, y, 0]
        ahead, behind = np.roll(corners, -1, axis=1), np.roll(corners, 1, axis=1)
        shares = ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]
        inside = ((shares >= 0).all(axis=1) | (shares <= 0).all(axis=1)) & shares.any(axis=1)
        if not inside.any():
            return None
        shares = shares[inside] / shares[inside].sum(axis=1, keepdims=True)
        nearness = (shares * corners[inside, :, 2]).sum(axis=1)
        first = nearness.argmax()
        return float(nearness[first]), int(triangles[inside][first, shares[first].argmax()])
