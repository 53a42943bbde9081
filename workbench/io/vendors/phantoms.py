"""Where the dipoles of the Neuromag phantoms are."""

from workbench.core.data import Array


def phantom_dipoles(kind: str) -> tuple[Array, Array]:
    """Positions (32, 3) in metres and unit orientations (32, 3); the origin is the sphere's."""
    import mne

    positions, orientations = mne.dipole.get_phantom_dipoles(kind)
    return positions, orientations
