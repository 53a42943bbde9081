"""A projection that knows how much of the interference it stands for."""

from workbench.core.data.operators import Projection
from workbench.core.record import record


@record("principal-projection")
class PrincipalProjection(Projection):
    """One principal component. `variance` is its share, from 0 to 1, of what was decomposed."""

    variance: float = 0.0


def variance_of(projection: Projection) -> float | None:
    return projection.variance if isinstance(projection, PrincipalProjection) else None
