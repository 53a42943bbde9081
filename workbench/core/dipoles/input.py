"""An average and its head model as arrays, for methods that search for dipoles themselves."""

from dataclasses import dataclass

from workbench.core.data import Array, Evoked
from workbench.core.data.modalities import Modality
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.forward.conductor import CoilField, lattice


@dataclass(frozen=True)
class DipoleInput:
    """An average, `evoked`, and the fields of dipoles in its head model. Head frame, SI units.

    Both are projected and whitened alike, so that the noise has unit variance.
    """

    evoked: Evoked
    _fitter: DipoleFitter

    @property
    def field(self) -> CoilField:
        """The lead field: `lead(positions)` returns whitened fields (n, 3, m) at 1 A·m."""
        return self._fitter.field

    @property
    def modality(self) -> Modality:
        """Whether the channels are "meg", "eeg" or "both"."""
        return self._fitter.modality

    @property
    def origin(self) -> Array:
        """The head model's centre (3,), in metres."""
        return self._fitter.conductor.origin

    @property
    def head_model(self) -> str:
        """The head model's name, for a result to tell."""
        return self._fitter.head.title

    @property
    def noise_model(self) -> str:
        """Where the noise came from, for a result to tell."""
        return self._fitter.noise_title

    def whitened(self, samples: slice | Array = slice(None)) -> Array:
        """Return the whitened data (samples, m). Values that are not numbers are refused."""
        return self._fitter.whiten(self.evoked.data[:, samples], self.evoked.times[samples])

    def lattice(self, spacing: float, margin: float = 0.0) -> Array:
        """Return nodes (n, 3), `spacing` (m) apart and `margin` (m) inside the source region."""
        return lattice(self._fitter.region, self.origin, spacing, margin)

    def clearance(self, positions: Array) -> Array:
        """Return how far (n,) `positions` (n, 3) lie inside the source region, in metres."""
        return self._fitter.region.clearance(positions)[0]
