"""What tracking finds."""

import numpy as np

from workbench import api


@api.record("tracking.density")
class TrackDensity:
    """The expected number of dipoles at each of `count` nodes, at each sample.

    Few are not zero. Sample t has `values` at `nodes`, both from `starts[t]` to `starts[t + 1]`.
    """

    count: int
    starts: api.Array
    nodes: api.Array
    values: api.Array

    def read(self, start: int, stop: int, rows: api.Array | None = None) -> api.Array:
        """The values (nodes, stop - start) of all nodes, or of those in `rows`."""
        part = slice(self.starts[start], self.starts[stop])
        columns = np.repeat(np.arange(stop - start), np.diff(self.starts[start : stop + 1]))
        dense = np.zeros((self.count, stop - start), np.float32)
        dense[self.nodes[part], columns] = self.values[part]
        return dense if rows is None else dense[rows]

    def mean(self) -> api.Array:
        """The values (nodes,) averaged over time."""
        return np.bincount(self.nodes, self.values, self.count) / (len(self.starts) - 1)


@api.record("tracking.tracks")
class DipoleTracks:
    """k sources that come and go during `times` (samples,). Head frame, SI units.

    A source has `paths` and `moments` (k, samples, 3), and a `presence` (k, samples): the
    probability of a dipole there. Where it is absent these are NaN, 0 and 0. `positions` and
    `orientations` (k, 3) are its means, by power. `goodness` (samples,) is the share of the
    whitened field that the sources explain.

    `orders` (most + 1, samples) is the probability of each number of dipoles, and `density` the
    posterior map on `nodes` (n, 3), which lie `spacing` apart around the conductor's `origin`.
    The background was `noise_level` times the noise model, and `noise_memory` samples long.
    `head_model` and `noise_model` name those that were used, and `modality` the kinds of sensor.
    """

    condition: str
    times: api.Array
    sfreq: float
    paths: api.Array
    moments: api.Array
    presence: api.Array
    positions: api.Array
    orientations: api.Array
    goodness: api.Array
    orders: api.Array
    density: TrackDensity
    nodes: api.Array
    spacing: float
    origin: api.Array
    noise_level: float
    noise_memory: float
    particles: int
    head_model: str = ""
    noise_model: str = ""
    modality: api.Modality = "meg"

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def title(self) -> str:
        count = f"{len(self) or 'No'} tracked source{'s' * (len(self) != 1)}"
        return api.with_kinds(", ".join(filter(None, [count, self.condition])), self.modality)

    @property
    def notes(self) -> tuple[str, ...]:
        named = {"Head model": self.head_model, "Noise": self.noise_model}
        return tuple(f"{what}: {name}" for what, name in named.items() if name)

    @property
    def peaks(self) -> api.Array:
        """The sample (k,) at which each source is strongest."""
        return np.linalg.norm(self.moments, axis=2).argmax(axis=1)

    @property
    def waveforms(self) -> api.Waveforms:
        """Each source's moment along its orientation, in nAm."""
        names = tuple(f"Source {number + 1}" for number in range(len(self)))
        values = np.einsum("kti,ki->kt", self.moments, self.orientations) * 1e9
        return api.Waveforms("Moment", names, values, self.sfreq, float(self.times[0]), "nAm")

    def sources(self) -> api.Table:
        """A row for each source."""
        rows = []
        for k, peak in enumerate(self.peaks):
            first, last = self.times[self.presence[k] > 0][[0, -1]]
            numbers = np.r_[first, self.times[peak], last, self.positions[k]] * 1e3
            size = float(np.linalg.norm(self.moments[k, peak]) * 1e9)
            rows.append((k + 1, *numbers.tolist(), size))
        titles = "source", "from_ms", "peak_ms", "to_ms", "x_mm", "y_mm", "z_mm", "q_nAm"
        return api.Table(titles, tuple(rows))

    def table(self) -> api.Table:
        """A row for each source and each time at which it is present."""
        sources, samples = at = np.nonzero(self.presence)
        sizes = np.linalg.norm(self.moments[at], axis=1) * 1e9
        numbers = np.column_stack([self.times[samples] * 1e3, self.paths[at] * 1e3, sizes])
        rows = zip((sources + 1).tolist(), *numbers.round(3).T.tolist(), strict=True)
        return api.Table(("source", "time_ms", "x_mm", "y_mm", "z_mm", "q_nAm"), tuple(rows))
