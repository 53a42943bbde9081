"""Source estimates of known values."""

from functools import cache

import numpy as np

from workbench import api
from workbench.core.anatomy.source_spaces.placing import cortical_space
from workbench.core.data import StoredActivity
from workbench.core.record import Array
from workbench.io.anatomy.template import template


@api.record("test-vectors")
class StoredVectors:
    values: Array

    def vectors(self, start, stop, rows=None):
        return self.values[slice(None) if rows is None else rows, :, start:stop]

    def read(self, start, stop, rows=None):
        return np.linalg.norm(self.vectors(start, stop, rows), axis=1)


@cache
def cortex(spacing=0.007):
    return cortical_space(template(), spacing)


def lattice(anatomy=None, spacing=0.01):
    steps = np.indices((11, 13, 9)).reshape(3, -1)[::-1].T - [4, 6, 2]
    return api.SourceSpace(anatomy or api.Anatomy("box"), steps * spacing, spacing)


def estimate_of(sources, values, **fields):
    """`values` in nAm, (sources, samples) or (sources, 3, samples), at 500 Hz from -10 ms."""
    activity = (StoredVectors if values.ndim == 3 else StoredActivity)(values * 1e-9)
    signed = values.ndim == 2 and bool(values.min() < 0)
    fields = {"sfreq": 500.0, "start": -0.01, "method": "MNE", "unit": "Am"} | fields
    return api.SourceEstimate(
        sources, activity, n_samples=values.shape[-1], signed=signed, **fields
    )


def noise(sources, samples=12, seed=0, **fields):
    values = np.random.default_rng(seed).standard_normal((len(sources), samples))
    return estimate_of(sources, values, **fields)


def nearest(sources, xyz):
    """The row of the source nearest to a point in mm."""
    return int(np.linalg.norm(sources.positions * 1e3 - xyz, axis=1).argmin())


def blob(sources, row, width=0.008):
    distances = np.linalg.norm(sources.positions - sources.positions[row], axis=1)
    return np.exp(-((distances / width) ** 2) / 2)
