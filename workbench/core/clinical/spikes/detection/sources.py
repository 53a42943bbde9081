"""The fields that a spike may have: those of a lattice of dipoles, or of the background itself."""

from typing import NamedTuple

import numpy as np

from workbench.core.data import Array, Sensors
from workbench.core.data.cap import Cap
from workbench.core.data.geometry import tangents, unit
from workbench.core.data.layout import placed
from workbench.core.forward.body_fields import with_head
from workbench.core.forward.conductor import LeadField
from workbench.core.forward.spheres.sphere import Sphere

# Shells as shares of the outermost, and their nodes. Deep fields change slowly with place.
_SHELLS = ((1.0, 420), (0.87, 340), (0.72, 220), (0.54, 110), (0.3, 30))
_SHELLS_OF_EEG = ((1.0, 220), (0.8, 120), (0.55, 45), (0.25, 10))
_RADIUS, _CLEARANCE, _OF_THE_SCALP = 0.08, 0.02, 0.8
_LOWEST = -0.65  # The sine of the latitude of the temporal lobes' base.
_MOST_PATTERNS = 24


class TrialSources(NamedTuple):
    """`nodes` (n, 3) from the centre of the head's sphere, in units of the outermost shell's
    `radius` (m), and the `fields` (n, d, channels) of unit dipoles along their `axes` (n, d, 3).

    Electrodes without positions have one node, whose d fields are no dipoles'.
    """

    nodes: Array
    fields: Array
    axes: Array
    radius: float

    @property
    def are_dipoles(self) -> bool:
        return self.radius > 0

    def field_of(self, place: Array, moment: Array) -> Array:
        """The field (channels,) of a `moment` (3,) at the node nearest to `place` (3,), in m."""
        node = np.linalg.norm(self.nodes * self.radius - place, axis=1).argmin()
        return self.axes[node] @ moment @ self.fields[node]


def _nodes(shells: tuple[tuple[float, int], ...]) -> Array:
    nodes = []
    for share, count in shells:
        height = np.linspace(_LOWEST, 1, count, endpoint=False)
        around = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(count))
        nodes.append(share * np.column_stack([around.real, around.imag, height]))
    return np.vstack(nodes)


def under_helmet(sensors: Sensors, rows: Array) -> TrialSources:
    """Tangential dipoles, as the MEG channels `rows` see them."""
    sensors, origin = with_head(sensors)
    centres = sensors.head_position().move(sensors.coils.centres[placed(sensors)], "device")
    radius = np.clip(np.linalg.norm(centres - origin, axis=1).min() - _CLEARANCE, 0.03, _RADIUS)
    axes = tangents(nodes := _nodes(_SHELLS))
    lead = LeadField(Sphere(origin), sensors, rows).lead(origin + radius * nodes)
    return TrialSources(nodes, axes @ lead, axes, float(radius))


def under_cap(sensors: Sensors, rows: Array) -> TrialSources:
    """Dipoles of any direction in layered spheres, as the placed electrodes `rows` see them."""
    cap, nodes = Cap(sensors), _nodes(_SHELLS_OF_EEG)
    xyz = cap.xyz[np.searchsorted(cap.rows, rows)]
    sphere = Sphere(cap.centre).layered(xyz)
    radius = _OF_THE_SCALP * sphere.radii[-1]
    lead = sphere.potentials(xyz).lead(cap.centre + radius * nodes)
    return TrialSources(nodes, lead, np.broadcast_to(np.eye(3), (len(nodes), 3, 3)), radius)


def like_background(level: Array, data: Array) -> TrialSources:
    """The leading patterns of `data` (channels, n), after `level` (m, channels).

    The skull blurs a spike as it blurs all else from the brain, and an electrode's fault it
    does not. Each sample counts alike, so that large artefacts do not lead.
    """
    directions = unit((level @ data).T)
    count = min(len(level) // 2, _MOST_PATTERNS)
    patterns = np.linalg.eigh(directions.T @ directions)[1][:, -count:]
    fields = np.linalg.lstsq(level, patterns, rcond=1e-9)[0].T
    return TrialSources(np.zeros((1, 3)), fields[None], np.zeros((1, count, 3)), 0.0)
