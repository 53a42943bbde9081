"""The places that a dipole may take, and the fields that it can make there."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from workbench import api

_NODES_AT_ONCE = 1000
_MOST_BYTES = 2e9
# A node whose field has less than this share of the median node's power cannot be seen.
_FAINT = 0.02
_STEPS = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])
STEP_VARIANCE = float((_STEPS**2).sum(axis=1).mean())
"""The mean squared length of a step to a neighbour, in squared spacings."""


@dataclass(frozen=True)
class Grid:
    """`positions` (n, 3) on a cubic lattice in the head frame, `spacing` (m) apart.

    `patterns` (n, axes, m) are each node's strongest whitened fields, orthonormal: two for MEG
    alone, and three with EEG. `moments` (n, axes, 3) give them, in A·m. `neighbours` (n, 26) has
    the node itself where one is missing.
    """

    positions: api.Array
    spacing: float
    patterns: api.Array
    moments: api.Array
    neighbours: api.Array

    def __len__(self) -> int:
        return len(self.positions)

    def scan(self, data: api.Array, every: int = 1) -> api.Array:
        """The power (nodes, samples) of `data` (samples, m) that a dipole at each node explains."""
        patterns = self.patterns[::every]
        parts = patterns.reshape(-1, patterns.shape[2]) @ data.T.astype(np.float32)
        axes = patterns.shape[1]
        return sum((parts[at::axes] ** 2 for at in range(1, axes)), parts[::axes] ** 2)


def axes_of(given: api.DipoleInput) -> int:
    """How many directions of a current are seen well. MEG misses the radial one."""
    return 2 if given.modality == "meg" else 3


def principal(lead: api.Array, axes: int) -> tuple[api.Array, api.Array, api.Array]:
    """The patterns and moments of a `Grid` from `lead` (n, 3, m), and the second one's power."""
    powers, directions = np.linalg.eigh(lead @ lead.mT)
    powers = np.maximum(powers[:, -axes:], np.finfo(float).tiny)
    moments = directions[:, :, -axes:].mT / np.sqrt(powers)[:, :, None]
    return moments @ lead, moments, powers[:, -2]


def neighbours_of(positions: api.Array, spacing: float) -> api.Array:
    cells = np.rint((positions - positions.min(axis=0)) / spacing).astype(int) + 1
    numbers, own = np.full(cells.max(axis=0) + 2, -1, np.int32), np.arange(len(cells))
    numbers[tuple(cells.T)] = own
    found = np.column_stack([numbers[tuple((cells + step).T)] for step in _STEPS])
    return np.where(found < 0, own[:, None], found).astype(np.int32)


def grid_of(given: api.DipoleInput, spacing: float) -> Grid:
    """The nodes of the head model that the chosen channels see."""
    nodes = given.lattice(spacing, margin=0.002)
    width, axes = given.field.lead(nodes[:1]).shape[2], axes_of(given)
    if len(nodes) * width * axes * 4 > _MOST_BYTES:
        raise api.InputError(
            f"{len(nodes)} places and {width} channels need over 2 GB. Use a wider spacing."
        )
    patterns = np.empty((len(nodes), axes, width), np.float32)
    moments, powers = np.empty((len(nodes), axes, 3)), np.empty(len(nodes))
    for at in range(0, len(nodes), _NODES_AT_ONCE):
        api.progress(at / len(nodes))
        part = slice(at, at + _NODES_AT_ONCE)
        lead = given.field.lead(nodes[part])
        patterns[part], moments[part], powers[part] = principal(lead, axes)
    seen = powers > _FAINT * np.median(powers)
    return Grid(
        nodes[seen], spacing, patterns[seen], moments[seen], neighbours_of(nodes[seen], spacing)
    )
