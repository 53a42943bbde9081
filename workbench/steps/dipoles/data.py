"""The options of the dipole steps as arrays, for methods that search for dipoles themselves."""

from dataclasses import dataclass

from workbench.core.data import Array, Averages, Evoked
from workbench.core.dipoles.checks import check_data
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.forward.conductor import LeadField, lattice
from workbench.steps.dipoles.fit_setup import ModelOptions
from workbench.study.steps.groups import flattened


@dataclass(frozen=True)
class DipoleInput:
    """An average, `evoked`, and the fields of dipoles in its head model. Head frame, SI units.

    Both are projected and whitened alike, so that the noise has unit variance.
    """

    evoked: Evoked
    _fitter: DipoleFitter

    @property
    def field(self) -> LeadField:
        """Its `lead` gives the whitened fields (n, 3, m) of unit moments at positions (n, 3)."""
        return self._fitter.field

    @property
    def origin(self) -> Array:
        """The head model's centre (3,)."""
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
        """The data (samples, m). Values that are not numbers are refused."""
        return self._fitter.whiten(self.evoked.data[:, samples], self.evoked.times[samples])

    def lattice(self, spacing: float, margin: float = 0.0) -> Array:
        """The nodes (n, 3) of a cubic lattice that lie `margin` inside the room for sources."""
        return lattice(self._fitter.region, self.origin, spacing, margin)

    def clearance(self, positions: Array) -> Array:
        """How far (n,) inside the room for sources `positions` (n, 3) lie."""
        return self._fitter.region.clearance(positions)[0]


@flattened
def dipole_input(
    data: Averages, *, condition: str | None = None, options: ModelOptions
) -> DipoleInput:
    """Prepare an average as `fit_dipole` does, from the same options in the same units."""
    evoked, fitter = options.prepared(data, condition)
    check_data(evoked, fitter.rows)
    return DipoleInput(evoked, fitter)
