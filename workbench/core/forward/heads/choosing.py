"""Choosing the best head model that the anatomy and the digitised points allow."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.core.anatomy.coregistration.placing import (
    check_upright,
    count_on_scalp,
    head_landmarks,
)
from workbench.core.anatomy.coregistration.scaling import fitted_template
from workbench.core.anatomy.segmentation.head import ESTIMATED
from workbench.core.data import Anatomy, Coregistration, Digitization, Sensors, Surface, Transform
from workbench.core.errors import InputError
from workbench.core.feedback import aside, collecting_warnings, note, warn
from workbench.core.forward.conductor import CONDUCTIVITIES
from workbench.core.forward.heads import building
from workbench.core.forward.heads.model import HeadModel
from workbench.core.forward.heads.placed_head import LAYERS, PlacedHead
from workbench.core.forward.spheres.fit import FEWEST_POINTS, head_sphere
from workbench.core.running.memory import record_cache


class TemplateAccess(NamedTuple):
    """What needs the template's files: reading its `shells`, and a way to `segment` a T1."""

    shells: Callable[[], Anatomy]
    segment: Callable[[Anatomy], Anatomy]


def best_model(sensors: Sensors, head: PlacedHead | None, template: TemplateAccess) -> HeadModel:
    """Return the patient's skull; else the template's; else a sphere, fitted if it can be."""
    sensors.head_position()
    if sensors.digitization:
        check_upright(sensors.digitization)
    if head and head.anatomy.is_template:
        return template_model(sensors, head, template)
    if head and (anatomy := with_surfaces(head.anatomy, ("inner_skull",), template)):
        model = building.bem(
            sensors, replace(head, anatomy=anatomy, mends=True), CONDUCTIVITIES[:1]
        )
        whose = "estimated" if ESTIMATED in anatomy.caveat else "patient's"
        return replace(model, title=f"{model.title} of the {whose} skull")
    try:
        model = template_model(sensors, None, template)
    except InputError as error:
        if head_sphere(sensors.digitization).centre is None:
            model = building.typed_sphere(sensors, None, None)
        else:
            warn(f"The template head does not fit, so a sphere is used. {error}")
            model = building.points_sphere(sensors, None)
    return replace(model, anatomy=head.anatomy, head_to_mri=head.head_to_mri) if head else model


def with_surfaces(
    anatomy: Anatomy, names: tuple[str, ...], template: TemplateAccess
) -> Anatomy | None:
    """Return the anatomy with the surfaces `names`, segmenting its T1 for any that it lacks."""
    return anatomy if anatomy.surfaces.keys() >= set(names) else _added(anatomy, names, template)


@record_cache(2)
def _added(anatomy: Anatomy, names: tuple[str, ...], template: TemplateAccess) -> Anatomy | None:
    found = _segmented(anatomy, template)
    return (
        replace(anatomy, surfaces={n: found[n] for n in names} | anatomy.surfaces)
        if found
        else None
    )


@record_cache(2)
def _segmented(anatomy: Anatomy, template: TemplateAccess) -> dict[str, Surface]:
    with suppress(InputError), aside(), collecting_warnings() as doubts:
        found = template.segment(anatomy) if anatomy.t1 else None
        # Nobody has looked at these outlines, so they are used only if nothing spoke against them.
        if found and not doubts:
            return {name: found.surfaces[name] for name in LAYERS}
    return {}


def template_model(
    sensors: Sensors, head: PlacedHead | None, template: TemplateAccess
) -> HeadModel:
    """Return the template's skull as `head` has it, or else as it fits the digitised points."""
    if head:
        note(head.anatomy.caveat)
        skull = head.anatomy.surface("inner_skull").transformed(head.head_to_mri.inverse())
        model = building.template_bem(sensors, skull)
        return replace(model, anatomy=head.anatomy, head_to_mri=head.head_to_mri)
    points = sensors.digitization
    if not points or (head_landmarks(points) is None and count_on_scalp(points) < FEWEST_POINTS):
        raise InputError(
            "The measurement has no digitised points to scale the template to. Use a sphere."
        )
    skull, doubts = _template_skull(np.asarray(points.xyz, float).tobytes(), points.roles, template)
    for doubt in doubts:
        warn(doubt)
    return building.template_bem(sensors, skull)


@record_cache(4)
def _template_skull(
    xyz: bytes, roles: tuple[str, ...], template: TemplateAccess
) -> tuple[Surface, list[str]]:
    """The points come as bytes, so that all files of one digitisation share the fit."""
    points = Digitization(np.frombuffer(xyz).reshape(-1, 3), "head", roles)
    with aside(), collecting_warnings() as doubts:
        fitted = fitted_template(template.shells(), points)
    assert fitted.head_to_mri
    return fitted.surface("inner_skull").transformed(fitted.head_to_mri.inverse()), doubts


def reused(head: HeadModel, trans: Coregistration | Transform | None) -> HeadModel:
    """Return a model that was made earlier, unless that was with another coregistration."""
    if trans and head.head_to_mri and not _same(head_to_mri_of(trans), head.head_to_mri):
        raise InputError(
            "The head model was made with another coregistration than the one given. "
            "Make it anew with this one."
        )
    if head.anatomy and head.anatomy.caveat:
        note(head.anatomy.caveat)
    if head.anatomy is None and isinstance(trans, Coregistration):
        return replace(head, anatomy=trans.anatomy, head_to_mri=trans.head_to_mri)
    return head


def _same(first: Transform, second: Transform) -> bool:
    return np.allclose(first.matrix, second.matrix, rtol=0, atol=1e-5)


def head_to_mri_of(trans: Coregistration | Transform) -> Transform:
    """Return the transform from the head frame to the MRI's."""
    transform = trans.head_to_mri if isinstance(trans, Coregistration) else trans
    return transform.directed("head", "mri")


def unplaced(anatomy: Anatomy) -> InputError:
    """Return the error for an anatomy that lacks a coregistration."""
    return InputError(
        f"Nothing says where {anatomy.name} lay in the helmet. Give trans: a coregistration, or "
        "the file of 'coregister MEASUREMENT --anatomy FOLDER -o head-trans.fif'."
    )


def placed_head(
    anatomy: Anatomy | None, trans: Coregistration | Transform | None
) -> PlacedHead | None:
    """Return the `anatomy`, or else the coregistration's, as it lay; None without either."""
    anatomy = anatomy or (trans.anatomy if isinstance(trans, Coregistration) else None)
    if anatomy is None:
        return None
    if not (trans := trans or anatomy.head_to_mri):
        raise unplaced(anatomy)
    return PlacedHead(anatomy, head_to_mri_of(trans))
