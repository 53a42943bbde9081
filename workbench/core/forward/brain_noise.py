"""What noise is expected to look like: random brain sources, and the sensors' own noise.

A covariance from few samples is shrunk towards their sum (de Munck et al. 1992).
"""

from collections.abc import Sequence

import numpy as np

from workbench.core.anatomy.mesh.distances import icosphere
from workbench.core.data import Array, Sensors
from workbench.core.data.geometry import unit
from workbench.core.data.layout import focus, placed
from workbench.core.data.modalities import is_eeg
from workbench.core.forward.conductor import LeadField, head_coils
from workbench.core.forward.spheres.fit import head_sphere
from workbench.core.forward.spheres.sphere import Sphere

_UNDER_THE_SENSORS, _LARGEST_BRAIN, _CROWNS = 0.04, 0.06, 0.02
_UNDER_ON_SCALP = 0.025
_ROUNDS = 8
_SCALP, _USUAL_CENTRE = 0.09, np.array([0.0, 0.0, 0.04])
# In a uniform ball of 0.33 S/m, dipoles at these shares of the true one's distance from the centre,
# and of its moment, give nearly the potentials of a head with a skull (Berg and Scherg 1994).
_BEHIND_A_SKULL = ((0.55, 0.55), (0.93, 0.15))


def brain_fields(sensors: Sensors, rows: Array, level: int = 3, shallow: bool = False) -> Array:
    """Return the fields (k, len(rows)) of unit dipoles all over a ball of a brain's size.

    `level` 3 gives about 1,500 of them, and each level less a quarter as many. `shallow` ones
    stand for the crowns of the gyri, where the brain is nearest to the sensors.
    """
    centre, radius, crowns = _ball(sensors, rows)
    return _on_a_shell(sensors, rows, centre, crowns if shallow else radius, level)


def scanned_fields(sensors: Sensors, rows: Array) -> Array:
    """Return the fields (places, 3, len(rows)) of dipoles in the outer half of a brain's ball.

    They are about 10 mm apart.
    """
    centre, radius, crowns = _ball(sensors, rows)
    radii = crowns, radius, 0.82 * radius, 0.6 * radius
    shells = [_on_a_shell(sensors, rows, centre, each, 3) for each in radii]
    return np.vstack(shells).reshape(-1, 3, len(rows))


def _ball(sensors: Sensors, rows: Array) -> tuple[Array, float, float]:
    """Its centre, its radius, and that of the crowns."""
    if is_eeg(sensors, rows).all():
        centre = head_sphere(sensors.digitization).centre
        return _USUAL_CENTRE if centre is None else centre, _LARGEST_BRAIN, 0.8 * _SCALP
    coils = head_coils(sensors, placed(sensors))
    centre = head_sphere(sensors.digitization).centre
    centre = focus(coils) if centre is None else centre
    nearest = float(np.linalg.norm(coils.centres - centre, axis=1).min())
    under = _UNDER_ON_SCALP if coils.on_scalp else _UNDER_THE_SENSORS
    radius = float(np.clip(nearest - under, nearest / 2, _LARGEST_BRAIN))
    return centre, radius, radius + min(_CROWNS, (nearest - radius) / 2)


def _on_a_shell(sensors: Sensors, rows: Array, centre: Array, radius: float, level: int) -> Array:
    outward = icosphere(level).xyz
    places = centre + radius * outward[outward[:, 2] > -0.5]
    electric = is_eeg(sensors, rows)
    fields = np.zeros((len(places), 3, len(rows)))
    if not electric.all():
        fields[..., ~electric] = LeadField(Sphere(centre), sensors, rows[~electric]).lead(places)
    if (known := _has_position(sensors, rows)).any():
        assert sensors.electrodes
        outward = unit(sensors.electrodes.xyz[rows[known]] - centre)
        fields[..., known] = _rough_potentials(outward, places - centre)
    return fields.reshape(-1, len(rows))


def _has_position(sensors: Sensors, rows: Array) -> Array:
    if sensors.electrodes is None:
        return np.zeros(len(rows), bool)
    return is_eeg(sensors, rows) & np.isfinite(sensors.electrodes.xyz[rows]).all(axis=1)


def _rough_potentials(outward: Array, places: Array) -> Array:
    """Those (places, 3, electrodes) of a round head, at electrodes in the directions `outward`."""
    total = np.zeros((len(places), len(outward), 3))
    inside = places * np.minimum(1, 0.85 * _SCALP / np.linalg.norm(places, axis=1, keepdims=True))
    for eccentricity, share in _BEHIND_A_SKULL:
        offsets = _SCALP * outward - eccentricity * inside[:, None]
        lengths = np.linalg.norm(offsets, axis=2, keepdims=True)
        image = (outward + offsets / lengths) / (lengths + np.vecdot(offsets, outward)[..., None])
        total += share * (2 * offsets / lengths**3 + image / _SCALP)
    return total.mT / (4 * np.pi * 0.33)


def brain_parts(sensors: Sensors, rows: Array, mixing: Array, level: int = 3) -> list[Array]:
    """Return the covariances (m, m) of deep and of shallow sources.

    They are seen through `mixing` (m, len(rows)). Electrodes without positions give none.
    """
    fields = (brain_fields(sensors, rows, level, shallow) @ mixing.T for shallow in (False, True))
    return [each.T @ each for each in fields if each.any()]


def likeliest(parts: Sequence[Array], measured: Array) -> Array:
    """Return the multiples (p, n, n) of `parts` whose sum makes `measured` likeliest."""
    stack = np.array(parts)
    weights = np.trace(measured) / np.einsum("pii->p", stack) / len(parts)
    floor = 1e-9 * np.trace(measured) / len(measured) * np.eye(len(measured))
    for _ in range(_ROUNDS):
        inverse = np.linalg.inv(np.tensordot(weights, stack, 1) + floor)
        seen, expected = (np.tensordot(stack, m) for m in (inverse @ measured @ inverse, inverse))
        weights *= seen / expected
    return weights[:, None, None] * stack + floor / len(stack)
