"""The options of the dipole steps as arrays, for methods that search for dipoles themselves."""

from collections.abc import Sequence
from dataclasses import dataclass

from workbench.core.data import (
    Anatomy,
    Array,
    Averages,
    Coregistration,
    Covariance,
    Evoked,
    Transform,
)
from workbench.core.data.selection import select
from workbench.core.forward.conductor import LeadField, lattice
from workbench.core.forward.head_model import HeadModel
from workbench.core.inverse.dipole_fit import DipoleFitter
from workbench.core.inverse.fit_checks import check_data
from workbench.steps.common import Span, noise_of, prepared
from workbench.steps.head import Point, head_model_of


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

    def whitened(self, samples: slice | Array = slice(None)) -> Array:
        """The data (samples, m). Values that are not numbers are refused."""
        return self._fitter.whiten(self.evoked.data[:, samples], self.evoked.times[samples])

    def lattice(self, spacing: float, margin: float = 0.0) -> Array:
        """The nodes (n, 3) of a cubic lattice that lie `margin` inside the room for sources."""
        return lattice(self._fitter.region, self.origin, spacing, margin)

    def clearance(self, positions: Array) -> Array:
        """How far (n,) inside the room for sources `positions` (n, 3) lie."""
        return self._fitter.region.clearance(positions)[0]


def dipole_input(
    data: Averages,
    *,
    condition: str | None = None,
    channels: Sequence[str] = (),
    noise: str | Covariance = "fixed",
    sphere: Point | None = None,
    baseline: Span | None = None,
    bad: Sequence[str] = (),
    head: HeadModel | None = None,
    bem: Anatomy | None = None,
    trans: Coregistration | Transform | None = None,
) -> DipoleInput:
    """Prepare an average as `fit_dipole` does, from the same options in the same units.

    Warns of broken channels and of offsets.
    """
    evoked = prepared(data, condition, baseline, bad)
    conductor = head_model_of(evoked.sensors, sphere, bem, trans, head).conductor
    rows, covariance = select(evoked.sensors, channels), noise_of(noise, evoked)
    fitter = DipoleFitter(evoked.sensors, rows, conductor, covariance, evoked.trials)
    check_data(evoked, fitter.rows)
    return DipoleInput(evoked, fitter)
