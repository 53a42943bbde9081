"""The posterior map seen from three sides, for the window and the report alike."""

from dataclasses import dataclass

import numpy as np

from workbench import api

from .tracks import DipoleTracks


@dataclass(frozen=True)
class Side:
    """The head frame's `axes` that run to the right and up, and `marks` for left and right."""

    title: str
    axes: tuple[int, int]
    marks: str

    @property
    def labels(self) -> tuple[str, str]:
        return f"{'xyz'[self.axes[0]]} (mm)", f"{'xyz'[self.axes[1]]} (mm)"


SIDES = (
    Side("From above", (0, 1), "LR"),
    Side("From behind", (0, 2), "LR"),
    Side("From the right", (1, 2), "PA"),
)


def projected(tracks: DipoleTracks, values: api.Array, side: Side) -> tuple[api.Array, api.Array]:
    """The sums (up, across) of `values` (nodes,) along the line of sight, NaN where there is no
    node, and the picture's left, right, bottom and top in mm."""
    flat = tracks.nodes[:, side.axes]
    low = flat.min(axis=0)
    across, up = np.rint((flat - low) / tracks.spacing).astype(int).T
    sums = np.full((up.max() + 1, across.max() + 1), np.nan)
    sums[up, across] = 0
    np.add.at(sums, (up, across), values)
    edges = np.column_stack([low - tracks.spacing / 2, flat.max(axis=0) + tracks.spacing / 2])
    return sums, edges.ravel() * 1e3


def shown_orders(tracks: DipoleTracks) -> api.Array:
    """The probabilities of 0, 1 ... dipoles, up to the last number that ever reaches 5%."""
    return tracks.orders[: np.flatnonzero(tracks.orders.max(axis=1) >= 0.05)[-1] + 1]
