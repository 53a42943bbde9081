"""How a slice through a head lies, in the window and in the report. All is in the "mri" frame."""

from typing import NamedTuple

import numpy as np

from workbench.core.data import Array

_TITLES = ("Sagittal", "Coronal", "Axial")
_ENDS = ("LR", "PA", "IS")


class SlicePlane(NamedTuple):
    """A slice across `axis`: 0, 1 or 2 for x, y or z.

    The patient's left is on the left, unless it is `radiological`. A sagittal slice has the nose
    on the left.
    """

    axis: int
    radiological: bool = False

    @property
    def title(self) -> str:
        return _TITLES[self.axis]

    @property
    def axes(self) -> list[int]:
        """The axes that run across the picture and up it."""
        return [each for each in range(3) if each != self.axis]

    @property
    def direction(self) -> int:
        """1 if the axis that runs across grows to the right, and -1 if to the left."""
        return -1 if self.axis == 0 or self.radiological else 1

    @property
    def sides(self) -> str:
        """The letters at the left and at the right edge."""
        return _ENDS[self.axes[0]][:: self.direction]

    @property
    def top(self) -> str:
        """The letter at the upper edge."""
        return _ENDS[self.axes[1]][1]

    def caption(self, point: Array) -> str:
        """Return where the slice through `point` (3,) lies, such as "MRI x −12 mm"."""
        return f"MRI {'xyz'[self.axis]} {round(point[self.axis] * 1e3)} mm".replace("-", "−")

    def positions(self, point: Array, places: Array) -> Array:
        """Return the positions (..., 3) of `places` (..., 2), which are along `axes`, in the slice
        through `point` (3,)."""
        xyz = np.full((*places.shape[:-1], 3), float(point[self.axis]))
        xyz[..., self.axes] = places
        return xyz
