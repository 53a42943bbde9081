"""Noise covariance."""

import numpy as np

from workbench.core.data.operators import Projection
from workbench.core.data.shapes import check_shapes
from workbench.core.record import Array, record


@record("covariance")
class Covariance:
    """A noise covariance in SI units.

    `matrix` is (channels, channels), or (channels,) variances for uncorrelated noise.

    It is the noise of an average of `trials` trials: 1 for a single-trial covariance, None for
    noise that stands for the data as they are. `samples` is the number it was estimated from.
    `rank` and `shrinkage` are known if it was estimated here. So are `sss_rank`, which is 0 if
    the data had no SSS, and the patterns `removed` from them by ICA. `origin` marks the visit,
    if the noise is that of its trials.
    """

    channels: tuple[str, ...]
    matrix: Array
    trials: float | None = 1.0
    samples: int = 0
    bads: tuple[str, ...] = ()
    projections: tuple[Projection, ...] = ()
    rank: int | None = None
    shrinkage: float = 0.0
    sss_rank: int | None = None
    removed: tuple[Projection, ...] = ()
    origin: str = ""

    def __post_init__(self) -> None:
        shape = "channels" if np.ndim(self.matrix) == 1 else "channels, channels"
        check_shapes(self, channels="channels", matrix=shape)
