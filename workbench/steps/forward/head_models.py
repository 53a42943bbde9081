"""Head models, and the options by which other steps choose one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from typing import Annotated, Any, Literal, Self

import numpy as np

from workbench.core.data import (
    Anatomy,
    Array,
    Averages,
    Coregistration,
    Dipoles,
    Recording,
    Sensors,
    SkullCalibration,
    Transform,
)
from workbench.core.data.modalities import is_eeg, modality_of, modelled
from workbench.core.dipoles.skull import calibrated
from workbench.core.errors import InputError
from workbench.core.forward.conductor import CONDUCTIVITIES
from workbench.core.forward.electrodes import placed_electrodes
from workbench.core.forward.heads import building
from workbench.core.forward.heads.choosing import (
    TemplateAccess,
    best_model,
    placed_head,
    reused,
    template_model,
)
from workbench.core.forward.heads.for_eeg import (
    best_layers,
    given_layers,
    joined,
    with_fields,
    with_potentials,
    without_potentials,
)
from workbench.core.forward.heads.model import HeadModel
from workbench.core.forward.heads.placed_head import LAYERS, PlacedHead
from workbench.io.anatomy.template import template_shells
from workbench.steps.anatomy.segmentation import segment
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with, only_with
from workbench.study.steps.step import step

_FOR_A_LOCAL_SPHERE = only_with("This is for a local sphere.", model=("auto", "local-sphere"))
_UNLESS_A_HEAD_MODEL = not_with("The chosen head model is used instead.", head=True)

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
    "template",
]
_XYZ = ("x", "y", "z")
_USUAL_SPHERE = (0, 0, 40)
TEMPLATE = TemplateAccess(template_shells, segment)

_ORIGIN = Param(
    "A sphere's origin in the head frame.",
    "mm",
    parts=_XYZ,
    blank="0 0 40",
    personal=True,
    shared=lambda origin: origin == _USUAL_SPHERE,
)


def _former_sphere(given: Mapping[str, Any]) -> Any:
    return given.get("sphere") or (None if given.get("bem") or given.get("head") else _USUAL_SPHERE)


def _former_model(given: Mapping[str, Any]) -> Any:
    if given["model"] != "auto" or given.get("sphere") or given.get("around"):
        return given["model"]
    return "bem-1" if given.get("trans") or given.get("subject") else "points-sphere"


Measurement = Annotated[
    Recording | Averages, Param("Gives the sensors, the head position and the digitised points.")
]
LeadChannels = Annotated[
    Sequence[str],
    Param("meg, eeg, or both.", suggest="modelled", blank="MEG, or else EEG"),
]
TypedOrigin = Annotated[Point | None, _ORIGIN]
SphereOrigin = Annotated[
    Point | None,
    replace(
        _ORIGIN,
        help="A sphere's origin in the head frame. By default the model is the patient's own "
        "skull if there is a coregistration, and else the template's, scaled to the head points.",
        blank="no sphere",
        formerly=_former_sphere,
    ),
]
BemSurfaces = Annotated[
    Anatomy | None,
    Param(
        "Surfaces for a boundary-element model: scalp, outer and inner skull give three "
        "compartments, the inner skull alone one.",
        label="BEM surfaces",
        advanced=True,
        blank="not used",
    ),
]
Trans = Annotated[
    Coregistration | Transform | None,
    Param(
        "The coregistration, or a transform between head and MRI.",
        label="Coregistration",
        blank="no MRI",
    ),
]
Head = Annotated[
    HeadModel | None,
    Param(
        "A head model made earlier, in place of a sphere or surfaces.",
        label="Head model",
        blank="own skull, else template",
    ),
]


@parameter_group()
class HeadOptions:
    """The parameters that choose a step's head model. With none, it is the best that there is."""

    sphere: Annotated[SphereOrigin, _UNLESS_A_HEAD_MODEL] = None
    head: Annotated[Head, not_with("The sphere is used instead.", sphere=True, head=False)] = None
    bem: Annotated[
        BemSurfaces, _UNLESS_A_HEAD_MODEL, not_with("The sphere is used instead.", sphere=True)
    ] = None
    trans: Trans = None
    skull: Annotated[
        SkullCalibration | None,
        Param(
            "For EEG: the skull's conductivity, from calibrate-skull.",
            label="Skull",
            blank="not calibrated",
            advanced=True,
        ),
    ] = field(default=None, kw_only=True)

    def head_model(self, sensors: Sensors, rows: Array | None = None) -> HeadModel:
        """Return the model for the channels `rows` of a measurement with these sensors.

        It gives potentials if they include EEG. By default they are the MEG, or else the EEG.
        """
        model = head_model_of(sensors, self.sphere, self.bem, self.trans, self.head, rows)
        return self.with_skull(model, sensors, rows)

    def with_skull(self, model: HeadModel, sensors: Sensors, rows: Array | None) -> HeadModel:
        """Return `model` with the calibrated skull, if there is one and `rows` include EEG."""
        is_wanted = self.skull and modality_of(sensors, rows) != "meg"
        return calibrated(model, self.skull) if self.skull and is_wanted else model

    def suited_to(self, dipoles: Dipoles) -> Self:
        """Return the options with the sphere that `dipoles` were fitted in, if they choose no head.

        A position makes up for the errors of its own head model, and of no other.
        """
        origins = dipoles.origin[np.isfinite(dipoles.origin).all(axis=1)]
        in_a_sphere = not dipoles.head_model or "sphere at" in dipoles.head_model.lower()
        if self.sphere or self.head or self.bem or not (in_a_sphere and len(origins)):
            return self
        x, y, z = origins[0] * 1e3
        return replace(self, sphere=(x, y, z))


@step("Head model", menu="Anatomy", unadjusted_input=True, label=lambda head: head.title)
def head_model(
    measurement: Measurement,
    model: Annotated[
        Model,
        Param(
            "A sphere, typed in or fitted to the head points, the inner skull or a part of it; a "
            "sphere for each sensor; or a boundary-element model of one or three compartments; "
            "or the template's, scaled to the head points. auto is the patient's own head if "
            "there is an anatomy, and otherwise template. For EEG, each gains a skull and a scalp.",
            formerly=_former_model,
            titles={
                "sphere": "Sphere at a given origin",
                "points-sphere": "Sphere fitted to head points",
                "skull-sphere": "Sphere fitted to the skull",
                "local-sphere": "Local sphere",
                "overlapping-spheres": "Overlapping spheres",
                "bem-1": "BEM, inner skull",
                "bem-3": "BEM, three layers",
                "template": "Template head",
            },
        ),
    ] = "auto",
    trans: Trans = None,
    subject: Annotated[
        Anatomy | None, Param("The anatomy with the surfaces.", blank="the coregistration's")
    ] = None,
    sphere: Annotated[
        TypedOrigin,
        only_with("Only a sphere at a given origin takes one.", model=("auto", "sphere")),
    ] = None,
    around: Annotated[
        Point | None,
        Param(
            "For local-sphere: the place of interest, in the MRI frame.",
            "mm",
            parts=_XYZ,
            suggest="point",
            personal=True,
            otherwise="asked",
            label="Near point",
            blank="not used",
        ),
        _FOR_A_LOCAL_SPHERE,
        not_with("The origin has been given.", model="auto", sphere=True),
    ] = None,
    radius: Annotated[
        float,
        Param(
            "For local-sphere: the skull is fitted this far around.",
            "mm",
            minimum=10,
            label="Fitting radius",
        ),
        _FOR_A_LOCAL_SPHERE,
        not_with("This is for a local sphere.", model="auto", around=False),
    ] = 70,
    conductivities: Annotated[
        Point,
        Param(
            "For EEG, and for bem-3. In other models the magnetic field depends on none.",
            "S/m",
            minimum=1e-4,
            maximum=10,
            parts=("brain", "skull", "scalp"),
            advanced=True,
        ),
    ] = CONDUCTIVITIES,
    channels: LeadChannels = (),
) -> HeadModel:
    """Make a model of the head's conductivity, for dipole fits and lead fields.

    If the inner skull is known, every model keeps its sources inside it. A model that was made
    for MEG gains its layers when a step needs EEG. Return the model, which other steps take as
    `head`.
    """
    sensors = measurement.sensors
    if isinstance(trans, Transform) and subject is None:
        raise InputError("A transform has no surfaces. Give the subject as well.")
    head = placed_head(subject, trans)
    if model == "auto":
        model = "sphere" if sphere else "local-sphere" if around else model
    for name, given, owner in [("sphere", sphere, "sphere"), ("around", around, "local-sphere")]:
        if given and model != owner:
            raise InputError(f"{name} belongs to the model {owner}, not {model}. Leave it out.")
    rows = modelled(sensors, channels)
    if conductivities != CONDUCTIVITIES and model != "bem-3" and not channels:
        rows = np.union1d(rows, placed_electrodes(sensors))
    modality = modality_of(sensors, rows)
    if conductivities != CONDUCTIVITIES and model != "bem-3" and modality == "meg":
        raise InputError(
            f"conductivities belongs to the model bem-3, not {model}, unless it is for EEG. "
            "Leave it out."
        )
    if model == "auto":
        return default_model(sensors, rows, head, conductivities)
    if model == "template":
        scaled = head if head and head.anatomy.is_template else None
        return _by_modality(
            sensors,
            rows,
            lambda: template_model(sensors, scaled, TEMPLATE),
            lambda eeg: best_layers(sensors, eeg, scaled, TEMPLATE, conductivities),
        )
    if modality == "eeg" and model in ("bem-1", "overlapping-spheres"):
        raise InputError(f"The model {model} has one compartment, and gives no EEG. Use bem-3.")
    if head and model in ("bem-1", "bem-3"):
        return _given_bem(sensors, rows, head, conductivities, 3 if model == "bem-3" else 1)
    spheres = _spheres(sensors, model, head, sphere, around, radius)
    return _suited(spheres, sensors, rows, conductivities)


def _spheres(
    sensors: Sensors,
    model: Model,
    head: PlacedHead | None,
    sphere: Point | None,
    around: Point | None,
    radius: float,
) -> HeadModel:
    if model == "sphere":
        return building.typed_sphere(sensors, sphere and np.array(sphere) / 1e3, head)
    if model == "points-sphere":
        return building.points_sphere(sensors, head)
    if head is None:
        raise InputError(
            f"The model {model} needs the skull. Give a coregistration, or a subject and a "
            "transform; without an MRI, use the template."
        )
    if model == "skull-sphere":
        return building.skull_sphere(sensors, head)
    if model == "overlapping-spheres":
        return building.overlapping_spheres(sensors, head)
    if around is None:
        raise InputError("A local sphere needs a place. Give around, in MRI millimetres.")
    return building.local_sphere(sensors, head, np.array(around) / 1e3, radius / 1e3)


def head_model_of(
    sensors: Sensors,
    sphere: Point | None,
    bem: Anatomy | None,
    trans: Coregistration | Transform | None,
    head: HeadModel | None,
    rows: Array | None = None,
) -> HeadModel:
    """Return the model that a step's options ask for; with none, the best that there is.

    `trans` places `bem`. Beside a sphere, a coregistration's inner skull bounds the sources. It
    suits the channels `rows`: by default the MEG, or else the EEG.
    """
    given = [name for name, each in [("sphere", sphere), ("bem", bem), ("head", head)] if each]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each choose a head model. Give only one of them.")
    if head:
        return _suited(reused(head, trans), sensors, rows)
    anatomy = placed_head(bem, trans)
    if bem and anatomy:
        layers = 3 if bem.surfaces.keys() >= set(LAYERS) else 1
        return _given_bem(sensors, rows, anatomy, CONDUCTIVITIES, layers)
    if sphere:
        return _suited(
            building.typed_sphere(sensors, np.array(sphere) / 1e3, anatomy), sensors, rows
        )
    return default_model(sensors, rows, anatomy)


def default_model(
    sensors: Sensors,
    rows: Array | None,
    head: PlacedHead | None,
    conductivities: Point = CONDUCTIVITIES,
) -> HeadModel:
    """Return the best model that there is for the channels `rows`."""
    return _by_modality(
        sensors,
        rows,
        lambda: best_model(sensors, head, TEMPLATE),
        lambda eeg: best_layers(sensors, eeg, head, TEMPLATE, conductivities),
    )


def _given_bem(
    sensors: Sensors, rows: Array | None, head: PlacedHead, conductivities: Point, layers: int
) -> HeadModel:
    return _by_modality(
        sensors,
        rows,
        lambda: building.bem(sensors, head, conductivities[:layers]),
        lambda eeg: given_layers(sensors, eeg, head, conductivities),
    )


def _by_modality(
    sensors: Sensors,
    rows: Array | None,
    magnetic: Callable[[], HeadModel],
    electric: Callable[[Array], HeadModel],
) -> HeadModel:
    """Only what the channels need is solved."""
    if (modality := modality_of(sensors, rows)) == "meg":
        return magnetic()
    layers = electric(_electrode_rows(sensors, rows))
    return layers if modality == "eeg" else joined(magnetic(), layers)


def _suited(
    model: HeadModel, sensors: Sensors, rows: Array | None, conductivities: Point = CONDUCTIVITIES
) -> HeadModel:
    if (modality := modality_of(sensors, rows)) != "eeg":
        model = with_fields(model, sensors)
    if modality == "meg":
        return without_potentials(model)
    return with_potentials(model, sensors, _electrode_rows(sensors, rows), TEMPLATE, conductivities)


def _electrode_rows(sensors: Sensors, rows: Array | None) -> Array:
    """Those that have a position, unless none has: the lead field names the others."""
    rows = modelled(sensors) if rows is None else np.asarray(rows)
    known = np.intersect1d(rows, placed_electrodes(sensors))
    return known if len(known) else rows[is_eeg(sensors, rows)]
