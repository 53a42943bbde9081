"""Head models, and the options by which other steps choose one."""

from typing import Annotated, Literal

import numpy as np

from workbench.core.anatomy.mesh import MeshIndex
from workbench.core.data import (
    Anatomy,
    Array,
    Averages,
    Coregistration,
    Recording,
    Sensors,
    Surface,
    Transform,
)
from workbench.core.data.layout import placed
from workbench.core.errors import InputError
from workbench.core.feedback import warn
from workbench.core.forward.bem import Bem
from workbench.core.forward.conductor import Conductor, all_coils, head_coils
from workbench.core.forward.head_model import HeadModel
from workbench.core.forward.overlapping import OverlappingSpheres
from workbench.core.forward.placed_head import LAYERS, PlacedHead
from workbench.core.forward.sphere import DEFAULT_ORIGIN, Sphere
from workbench.core.forward.sphere_fit import FEWEST_POINTS, head_sphere, surface_centre
from workbench.study.parameter import Param
from workbench.study.step import step

Point = tuple[float, float, float]
Model = Literal[
    "auto",
    "sphere",
    "points-sphere",
    "skull-sphere",
    "local-sphere",
    "overlapping-spheres",
    "bem-1",
    "bem-3",
]
_XYZ = ("x", "y", "z")
_CONDUCTIVITIES = (0.3, 0.006, 0.3)

SphereOrigin = Annotated[
    Point | None,
    Param(
        "A sphere's origin in the head frame.",
        "mm",
        parts=_XYZ,
        blank="0 0 40",
        personal=True,
        shared=lambda origin: origin == (0, 0, 40),
    ),
]
BemSurfaces = Annotated[
    Anatomy | None,
    Param(
        "Surfaces for a boundary-element model: scalp, outer and inner skull give three "
        "compartments, the inner skull alone one.",
        label="BEM surfaces",
        advanced=True,
    ),
]
Trans = Annotated[
    Coregistration | Transform | None,
    Param("The coregistration, or a transform between head and MRI.", label="Coregistration"),
]
Head = Annotated[
    HeadModel | None,
    Param("A head model made earlier, in place of a sphere or surfaces.", label="Head model"),
]


@step("Head model", menu="Anatomy", unadjusted_input=True, label=lambda head: head.title)
def head_model(
    measurement: Recording | Averages,
    model: Annotated[
        Model,
        Param(
            "A sphere, typed in or fitted to the head points, the inner skull or a part of it; a "
            "sphere for each sensor; or a boundary-element model of one or three compartments. "
            "auto is bem-1 if there is an anatomy, and otherwise points-sphere."
        ),
    ] = "auto",
    trans: Trans = None,
    subject: Annotated[
        Anatomy | None, Param("The anatomy with the surfaces.", blank="the coregistration's")
    ] = None,
    sphere: SphereOrigin = None,
    around: Annotated[
        Point | None,
        Param(
            "For local-sphere: the place of interest, in the MRI frame.",
            "mm",
            parts=_XYZ,
            suggest="point",
            personal=True,
            otherwise="asked",
        ),
    ] = None,
    radius: Annotated[
        float, Param("For local-sphere: the skull is fitted this far around.", "mm", minimum=10)
    ] = 70,
    conductivities: Annotated[
        Point,
        Param(
            "For bem-3. With one compartment the field depends on none.",
            "S/m",
            minimum=1e-4,
            maximum=10,
            parts=("brain", "skull", "scalp"),
            advanced=True,
        ),
    ] = _CONDUCTIVITIES,
) -> HeadModel:
    """Make a model of the head's conductivity, for dipole fits and lead fields.

    If the inner skull is known, every model keeps its sources inside it.
    """
    sensors = measurement.sensors
    if isinstance(trans, Transform) and subject is None:
        raise InputError("A transform has no surfaces. Give the subject as well.")
    head = _placed(subject, trans)
    if model == "auto":
        implied: Model = "bem-1" if head else "points-sphere"
        model = "sphere" if sphere else "local-sphere" if around else implied
    for name, given, owner in [
        ("sphere", sphere, "sphere"),
        ("around", around, "local-sphere"),
        ("conductivities", conductivities != _CONDUCTIVITIES, "bem-3"),
    ]:
        if given and model != owner:
            raise InputError(f"{name} belongs to the model {owner}, not {model}. Leave it out.")
    if model == "sphere":
        return _typed_sphere(sensors, sphere, head)
    if model == "points-sphere":
        return _points_sphere(sensors, head)
    if head is None:
        raise InputError(
            f"The model {model} needs the skull. Give a coregistration, or a subject and a "
            "transform; without an MRI, use the template."
        )
    if model in ("bem-1", "bem-3"):
        return _bem(sensors, head, conductivities if model == "bem-3" else _CONDUCTIVITIES[:1])
    skull = _skull(sensors, head)
    if model == "local-sphere":
        centre = _local_centre(skull, head, around, radius)
        return _model(Sphere(centre, skull), f"Local sphere at {_spelt(centre)}", head)
    centre = surface_centre(skull)
    if model == "skull-sphere":
        return _model(Sphere(centre, skull), f"Skull sphere at {_spelt(centre)}", head)
    return _model(OverlappingSpheres(skull, centre), "Overlapping spheres", head)


def head_model_of(
    sensors: Sensors,
    sphere: Point | None,
    bem: Anatomy | None,
    trans: Coregistration | Transform | None,
    head: HeadModel | None,
) -> HeadModel:
    """The model that a step's options ask for. With none, it is the sphere at 0 0 40 mm.

    `trans` places `bem`. Beside a sphere, a coregistration's inner skull bounds the sources.
    """
    given = [name for name, each in [("sphere", sphere), ("bem", bem), ("head", head)] if each]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each choose a head model. Give only one of them.")
    if head:
        if trans and head.head_to_mri and not _same(_transform(trans), head.head_to_mri):
            raise InputError(
                "The head model was made with another coregistration than the one given. "
                "Make it anew with this one."
            )
        if head.anatomy and head.anatomy.caveat:
            warn(head.anatomy.caveat)
        return head
    anatomy = _placed(bem, trans)
    if bem and anatomy:
        layers = 3 if bem.surfaces.keys() >= set(LAYERS) else 1
        return _bem(sensors, anatomy, _CONDUCTIVITIES[:layers])
    return _typed_sphere(sensors, sphere, anatomy)


def _transform(trans: Coregistration | Transform) -> Transform:
    transform = trans.head_to_mri if isinstance(trans, Coregistration) else trans
    return transform.directed("head", "mri")


def _same(first: Transform, second: Transform) -> bool:
    return np.allclose(first.matrix, second.matrix, rtol=0, atol=1e-5)


def unplaced(anatomy: Anatomy) -> InputError:
    return InputError(
        f"Nothing says where {anatomy.name} lay in the helmet. Give trans: a coregistration, or "
        "the file of 'coregister MEASUREMENT --anatomy FOLDER -o head-trans.fif'."
    )


def _placed(anatomy: Anatomy | None, trans: Coregistration | Transform | None) -> PlacedHead | None:
    anatomy = anatomy or (trans.anatomy if isinstance(trans, Coregistration) else None)
    if anatomy is None:
        return None
    if not (trans := trans or anatomy.head_to_mri):
        raise unplaced(anatomy)
    return PlacedHead(anatomy, _transform(trans))


def _model(conductor: Conductor, title: str, head: PlacedHead | None) -> HeadModel:
    if head is None:
        return HeadModel(conductor, title)
    if head.anatomy.caveat:
        warn(head.anatomy.caveat)
    return HeadModel(conductor, title, head.anatomy, head.head_to_mri)


def _spelt(origin: Array) -> str:
    return "({:g}, {:g}, {:g}) mm".format(*np.round(origin * 1e3, 1) + 0.0)


def _skull(sensors: Sensors, head: PlacedHead) -> Surface:
    return head.surfaces(LAYERS[-1:], head_coils(sensors, placed(sensors)))[0]


def _sphere(sensors: Sensors, origin: Array, title: str, head: PlacedHead | None) -> HeadModel:
    known = head and "inner_skull" in head.anatomy.surfaces
    skull = _skull(sensors, head) if head and known else None
    if skull and MeshIndex(skull).clearance(origin[None])[0][0] <= 0:
        raise InputError(
            f"The sphere's origin {_spelt(origin)} is outside the inner skull. Give it in "
            "millimetres in the head frame, and check the coregistration."
        )
    return _model(Sphere(origin, skull), title, head)


def _typed_sphere(sensors: Sensors, origin: Point | None, head: PlacedHead | None) -> HeadModel:
    centre = np.array(origin) / 1e3 if origin else np.array(DEFAULT_ORIGIN)
    return _sphere(sensors, centre, f"Sphere at {_spelt(centre)}", head)


def _points_sphere(sensors: Sensors, head: PlacedHead | None) -> HeadModel:
    fit = head_sphere(sensors.digitization)
    if fit.centre is None:
        warn(
            f"The measurement has {fit.used} usable head-shape points, and a sphere needs "
            f"{FEWEST_POINTS} that are spread over the scalp. The default origin "
            f"{_spelt(np.array(DEFAULT_ORIGIN))} is used."
        )
        return _typed_sphere(sensors, None, head)
    if fit.strays:
        warn(f"Stray head points, far from the scalp, were left out: {fit.strays}.")
    title = (
        f"Sphere at {_spelt(fit.centre)} from {fit.used} head points "
        f"(left out: {fit.face} face, {fit.strays} stray)"
    )
    return _sphere(sensors, fit.centre, title, head)


def _local_centre(skull: Surface, head: PlacedHead, around: Point | None, radius: float) -> Array:
    if around is None:
        raise InputError("A local sphere needs a place. Give around, in MRI millimetres.")
    place = head.head_to_mri.inverse().move(np.array(around) / 1e3, "mri")
    near = np.linalg.norm(skull.xyz - place, axis=1) <= radius / 1e3
    if near.sum() < FEWEST_POINTS:
        raise InputError(
            f"Too little of the inner skull lies within {radius:g} mm of that place. "
            "Give it in MRI millimetres, or use a larger radius."
        )
    centre = surface_centre(skull, near)
    if MeshIndex(skull).clearance(centre[None])[0][0] <= 0:
        raise InputError(
            f"Within {radius:g} mm of that place the skull is too flat for a sphere. "
            "Use a larger radius."
        )
    return centre


def _bem(sensors: Sensors, head: PlacedHead, conductivities: tuple[float, ...]) -> HeadModel:
    """`conductivities` go from the brain outwards."""
    coils, layers = all_coils(sensors), len(conductivities)
    surfaces = head.surfaces(LAYERS[-layers:], head_coils(sensors, placed(sensors)))
    title = "Three-compartment BEM" if layers == 3 else "One-compartment BEM"
    return _model(Bem.solved(surfaces, conductivities[::-1], coils), title, head)
