"""The part of an estimate that is held for viewing, so that a time step only looks values up."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from workbench.core.data import Array, SourceEstimate
from workbench.core.data.power_change import PERCENT, as_rises, is_change
from workbench.core.imaging.estimates.geometry import has_mesh
from workbench.core.imaging.regions.parcels import parcels_in
from workbench.study.graph import Item

_MOST_VALUES = 16_000_000
_RECORDING_SPAN = 1.0


@dataclass(frozen=True, eq=False)
class EstimateExcerpt:
    """`values` (sources, samples) of an item's `estimate` from sample `first`, as they are
    shown."""

    item: Item
    estimate: SourceEstimate
    first: int
    values: Array

    @classmethod
    def around(cls, item: Item, estimate: SourceEstimate, time: float) -> "EstimateExcerpt":
        length = min(estimate.n_samples, max(_MOST_VALUES // len(estimate.sources), 1))
        if estimate.continuous:
            length = min(length, max(round(_RECORDING_SPAN * estimate.sfreq), 1))
        wanted = round((time - estimate.start) * estimate.sfreq) - length // 4
        first = min(max(wanted, 0), estimate.n_samples - length)
        values = np.empty((len(estimate.sources), length), np.float32, order="F")
        for at, block in estimate.blocks(first, first + length):
            values[:, at - first :][:, : block.shape[1]] = block * estimate.factor
        return cls(item, estimate, first, values)

    def of_item(self, item: Item) -> "EstimateExcerpt":
        """The same values for an item with the same result, such as this one renamed."""
        return self if item == self.item else replace(self, item=item)

    @property
    def is_map(self) -> bool:
        return self.estimate.n_samples == 1

    @property
    def is_cortical(self) -> bool:
        return has_mesh(self.estimate.sources)

    @property
    def kind(self) -> str:
        """Excerpts of one kind share a colour scale, so that conditions compare."""
        estimate = self.estimate
        unit = f" ({estimate.shown_unit})" * bool(estimate.shown_unit)
        return f"{estimate.method or estimate.title}{unit}" + ", signed" * estimate.signed

    @cached_property
    def times(self) -> Array:
        samples = self.first + np.arange(self.values.shape[1])
        return self.estimate.start + samples / self.estimate.sfreq

    def sample(self, time: float) -> int | None:
        """The estimate's sample at `time`; None if that is outside it."""
        estimate = self.estimate
        sample = 0 if self.is_map else round((time - estimate.start) * estimate.sfreq)
        return sample if 0 <= sample < estimate.n_samples else None

    def lacks(self, time: float) -> bool:
        sample = self.sample(time)
        return sample is not None and not 0 <= sample - self.first < self.values.shape[1]

    def at(self, time: float) -> Array:
        """Zeros outside the excerpt: the picture of another time must not stand for this one."""
        sample = self.sample(time)
        if sample is None or self.lacks(time):
            return np.zeros(len(self.values), np.float32)
        return self.values[:, sample - self.first]

    @cached_property
    def is_change(self) -> bool:
        """Whether the values are changes of power in per cent."""
        estimate = self.estimate
        return estimate.shown_unit == PERCENT and is_change(self.values, PERCENT, estimate.signed)

    @cached_property
    def parcels(self) -> Array | None:
        """Each source's parcel, if this is a map of one value a parcel."""
        return parcels_in(self.estimate.sources, self.values[:, 0]) if self.is_map else None

    def sizes(self, values: Array) -> Array:
        """Return the magnitudes that a threshold applies to; a fall of power counts as its rise."""
        return as_rises(values) if self.is_change else np.abs(values)

    @cached_property
    def peak(self) -> int:
        """The place among `times` of the highest peak."""
        peaks = self.sizes(np.array([np.fmax.reduce(self.values), np.fmin.reduce(self.values)]))
        return int(np.nan_to_num(peaks).max(axis=0).argmax())

    @cached_property
    def strongest(self) -> Array:
        """The sizes (sources,) at the `peak`."""
        return self.sizes(np.nan_to_num(self.values[:, self.peak]))

    def nearest(self, point: Array, anywhere: bool = False) -> int | None:
        """The source at `point` (MRI frame), if there is one within the spacing."""
        sources = self.estimate.sources
        distances = np.nan_to_num(np.linalg.norm(sources.positions - point, axis=1), nan=np.inf)
        row = int(distances.argmin())
        return row if anywhere or distances[row] <= max(sources.spacing, 0.005) else None
