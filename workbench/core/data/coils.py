"""The geometry of the pick-up coils."""

from dataclasses import replace

import numpy as np

from workbench.core.data.geometry import Frame, Points, Transform
from workbench.core.record import Array, record


@record("coils")
class Coils:
    """The integration points of n channels.

    Each reads the weighted sum of B·normal over its points.

    `centres` (n, 3) and `axes` (n, 3, 3; rows x, y and normal) place each coil. Channel k owns
    the next `counts[k]` rows of `points` (p, 3), `normals` (p, 3) and `weights` (p,). A channel
    without a known coil has none. `types` (n,) are the FIF coil numbers.
    """

    frame: Frame
    types: Array
    centres: Array
    axes: Array
    counts: Array
    points: Array
    normals: Array
    weights: Array

    @classmethod
    def probes(cls, where: Points, normals: Array) -> "Coils":
        """Return ideal point magnetometers that read the field along `normals` (n, 3)."""
        n = len(normals)
        axes = np.zeros((n, 3, 3))
        axes[:, 2] = normals
        ones = np.ones(n, int)
        return cls(where.frame, 2000 * ones, where.xyz, axes, ones, where.xyz, normals, np.ones(n))

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def on_scalp(self) -> bool:
        """Whether most are optically pumped magnetometers, which FIF numbers from 8000."""
        return bool(2 * np.count_nonzero(self.types // 1000 == 8) > len(self))

    @property
    def starts(self) -> Array:
        """The row in `points` at which each channel begins."""
        return np.cumsum(self.counts) - self.counts

    def pick(self, channels: Array) -> "Coils":
        """Return the coils of the `channels` (row numbers), in that order."""
        counts = self.counts[channels]
        shift = self.starts[channels] - (np.cumsum(counts) - counts)
        rows = np.arange(counts.sum()) + np.repeat(shift, counts)
        return Coils(
            self.frame,
            self.types[channels],
            self.centres[channels],
            self.axes[channels],
            counts,
            self.points.take(rows, axis=0),
            self.normals.take(rows, axis=0),
            self.weights[rows],
        )

    def joined(self, other: "Coils") -> "Coils":
        """Return these channels followed by those of `other`, which is in the same frame."""
        arrays = ("types", "centres", "axes", "counts", "points", "normals", "weights")
        joined = (np.concatenate([getattr(self, name), getattr(other, name)]) for name in arrays)
        return Coils(self.frame, *joined)

    def transformed(self, transform: Transform) -> "Coils":
        """Return the coils moved and turned into the target frame of `transform`."""
        return replace(
            self,
            frame=transform.target,
            centres=transform.move(self.centres, self.frame),
            axes=transform.rotate(self.axes, self.frame),
            points=transform.move(self.points, self.frame),
            normals=transform.rotate(self.normals, self.frame),
        )
