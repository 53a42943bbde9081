"""Building each kind of head model for a measurement. Head frame, SI units."""

import numpy as np

from workbench.core.anatomy.mesh.distances import MeshIndex, icosphere
from workbench.core.data import Array, Coils, Sensors, Surface
from workbench.core.data.layout import placed
from workbench.core.data.losses import tell_loss
from workbench.core.errors import InputError
from workbench.core.feedback import note, warn
from workbench.core.forward.bem.conductor import Bem
from workbench.core.forward.conductor import (
    CONDUCTIVITIES,
    Conductor,
    all_coils,
    head_coils,
    helmet_coils,
)
from workbench.core.forward.heads.model import HeadModel, has_head_shape
from workbench.core.forward.heads.placed_head import LAYERS, PlacedHead, radii_of
from workbench.core.forward.spheres.fit import FEWEST_POINTS, head_sphere, surface_centre
from workbench.core.forward.spheres.overlapping import OverlappingSpheres
from workbench.core.forward.spheres.sphere import DEFAULT_ORIGIN, Sphere
from workbench.core.running.memory import record_cache

_TEMPLATE_LEVEL = 3
# The patient's brain may reach beyond the template's skull. A thicker shell hardly changes a field.
_ROOM, _ROOM_WITHOUT_POINTS, _FROM_THE_COILS = 0.009, 0.02, 0.006
_KEPT = 2


def typed_sphere(sensors: Sensors, origin: Array | None, head: PlacedHead | None) -> HeadModel:
    """Return a sphere at `origin` (3,), or at the usual one.

    `head`'s inner skull bounds the sources.
    """
    origin = np.array(DEFAULT_ORIGIN) if origin is None else origin
    return _sphere(sensors, origin, f"Sphere at {_spelt(origin)}", head)


def points_sphere(sensors: Sensors, head: PlacedHead | None) -> HeadModel:
    """Return the sphere that fits the digitised points."""
    fit = head_sphere(sensors.digitization)
    if fit.centre is None:
        warn(
            f"The measurement has {fit.used} usable head-shape points, and a sphere needs "
            f"{FEWEST_POINTS} that are spread over the scalp. The default origin "
            f"{_spelt(np.array(DEFAULT_ORIGIN))} is used."
        )
        return typed_sphere(sensors, None, head)
    if fit.strays:
        tell_loss(
            f"Stray head points, far from the scalp, were left out: {fit.strays}.",
            fit.strays,
            fit.used + fit.strays,
        )
    title = (
        f"Sphere at {_spelt(fit.centre)} from {fit.used} head points "
        f"(left out: {fit.face} face, {fit.strays} stray)"
    )
    return _sphere(sensors, fit.centre, title, head)


def skull_sphere(sensors: Sensors, head: PlacedHead) -> HeadModel:
    """Return the sphere that fits the inner skull."""
    centre = surface_centre(skull := _skull(sensors, head))
    return _model(Sphere(centre, skull), f"Skull sphere at {_spelt(centre)}", head)


def local_sphere(sensors: Sensors, head: PlacedHead, around: Array, radius: float) -> HeadModel:
    """Return the sphere that fits the inner skull within `radius` of `around` (3,), MRI frame."""
    skull, place = _skull(sensors, head), head.head_to_mri.inverse().move(around, "mri")
    near = np.linalg.norm(skull.xyz - place, axis=1) <= radius
    if near.sum() < FEWEST_POINTS:
        raise InputError(
            f"Too little of the inner skull lies within {radius * 1e3:g} mm of that place. "
            "Give it in MRI millimetres, or use a larger radius."
        )
    centre = surface_centre(skull, near)
    if MeshIndex(skull).clearance(centre[None])[0][0] <= 0:
        raise InputError(
            f"Within {radius * 1e3:g} mm of that place the skull is too flat for a sphere. "
            "Use a larger radius."
        )
    return _model(Sphere(centre, skull), f"Local sphere at {_spelt(centre)}", head)


def overlapping_spheres(sensors: Sensors, head: PlacedHead) -> HeadModel:
    skull = _skull(sensors, head)
    return _model(OverlappingSpheres(skull, surface_centre(skull)), "Overlapping spheres", head)


def bem(sensors: Sensors, head: PlacedHead, conductivities: tuple[float, ...]) -> HeadModel:
    """Return a BEM of one compartment or three, with `conductivities` from the brain outwards."""
    layers = len(conductivities)
    surfaces = head.surfaces(LAYERS[-layers:], head_coils(sensors, placed(sensors)))
    title = "Three-compartment BEM" if layers == 3 else "One-compartment BEM"
    return _model(_bem(surfaces, conductivities[::-1], all_coils(sensors)), title, head)


def skull_bem(sensors: Sensors, skull: Surface) -> HeadModel:
    """Return a one-compartment BEM in a sound inner `skull`, which is in the head frame."""
    return HeadModel(_bem([skull], CONDUCTIVITIES[:1], all_coils(sensors)), "One-compartment BEM")


@record_cache(1)
def template_bem(sensors: Sensors, skull: Surface) -> HeadModel:
    """Return a one-compartment BEM in the template's inner `skull`.

    That is already scaled and placed in the head frame.
    """
    sphere, coils = icosphere(_TEMPLATE_LEVEL), head_coils(sensors, placed(sensors))
    middle = (skull.xyz.min(axis=0) + skull.xyz.max(axis=0)) / 2
    radii = radii_of(MeshIndex(skull), middle, sphere.xyz)[0]
    gap = -MeshIndex(skull).clearance(coils.points)[0].max()
    room = _ROOM if has_head_shape(sensors) else _ROOM_WITHOUT_POINTS
    # The template's base lies low enough as it is.
    radii += np.clip(gap - _FROM_THE_COILS, 0, room) * ((sphere.xyz[:, 2] + 0.8) / 0.6).clip(0, 1)
    roomy = Surface(middle + radii[:, None] * sphere.xyz, "head", sphere.triangles)
    conductor = _bem([roomy], CONDUCTIVITIES[:1], all_coils(sensors))
    points = "head points" if has_head_shape(sensors) else "landmarks"
    return HeadModel(conductor, f"Template BEM scaled to the {points}", adapts=True)


@record_cache(1)
def _kept() -> dict[bytes, Bem]:
    return {}


def _bem(surfaces: list[Surface], conductivities: tuple[float, ...], coils: Coils) -> Bem:
    """Each fit of a measurement asks for the same model, so the last few are kept."""
    arrays = [*(each.xyz for each in surfaces), coils.points, coils.normals, coils.weights]
    key = b"".join(np.asarray(each, float).tobytes() for each in [conductivities, *arrays])
    if (found := (kept := _kept()).get(key)) is None:
        found = Bem.solved(surfaces, conductivities, coils)
        for oldest in list(kept)[:-_KEPT]:
            kept.pop(oldest, None)
        kept[key] = found
    return found


def _model(conductor: Conductor, title: str, head: PlacedHead | None) -> HeadModel:
    if head is None:
        return HeadModel(conductor, title)
    if head.anatomy.caveat:
        note(head.anatomy.caveat)
    return HeadModel(conductor, title, head.anatomy, head.head_to_mri)


def _spelt(origin: Array) -> str:
    return "({:g}, {:g}, {:g}) mm".format(*np.round(origin * 1e3, 1) + 0.0)


def _skull(sensors: Sensors, head: PlacedHead) -> Surface:
    return head.surfaces(LAYERS[-1:], helmet_coils(sensors) or None)[0]


def _sphere(sensors: Sensors, origin: Array, title: str, head: PlacedHead | None) -> HeadModel:
    known = head and "inner_skull" in head.anatomy.surfaces
    skull = _skull(sensors, head) if head and known else None
    if skull and MeshIndex(skull).clearance(origin[None])[0][0] <= 0:
        raise InputError(
            f"The sphere's origin {_spelt(origin)} is outside the inner skull. Give it in "
            "millimetres in the head frame, and check the coregistration."
        )
    return _model(Sphere(origin, skull), title, head)
