"""Where the dipoles of the Neuromag phantoms are."""

from workbench.core.data import Array


def phantom_dipoles(kind: str) -> tuple[Array, Array]:
    """Return positions (32, 3) in m from the sphere's origin, and unit orientations (32, 3)."""
    import mne

    positions, orientations = mne.dipole.get_phantom_dipoles(kind)
    return positions, orientations
