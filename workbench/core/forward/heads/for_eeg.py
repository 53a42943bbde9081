"""Head models that give potentials: the patient's three compartments, or else the template's."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from workbench.core.anatomy.coregistration.placing import digitised, head_landmarks
from workbench.core.anatomy.coregistration.scaling import fitted_template
from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.data import Anatomy, Array, Digitization, Sensors, Surface, Transform
from workbench.core.data.modalities import is_eeg
from workbench.core.errors import InputError
from workbench.core.feedback import aside, collecting_warnings, note, warn
from workbench.core.forward.bem.conductor import Bem
from workbench.core.forward.bem.layered import LayeredBem
from workbench.core.forward.conductor import CONDUCTIVITIES
from workbench.core.forward.electrodes import check_on_scalp, checked_electrodes, head_electrodes
from workbench.core.forward.heads import building
from workbench.core.forward.heads.choosing import TemplateAccess, with_surfaces
from workbench.core.forward.heads.layers import nested_layers, roughened
from workbench.core.forward.heads.model import HeadModel
from workbench.core.forward.heads.placed_head import LAYERS, PlacedHead
from workbench.core.forward.spheres.fit import FEWEST_POINTS, sphere_centres
from workbench.core.forward.spheres.overlapping import OverlappingSpheres
from workbench.core.forward.spheres.sphere import Sphere
from workbench.core.messages import Note
from workbench.core.running.memory import record_cache

_BESIDE = "; for EEG, "
# The patient's cortex may lie nearer to the skin than the template's does.
_TEMPLATE_MARGIN = 0.003
_USUAL_CENTRE = np.array([0.0, 0.01, 0.042])
_SAME_POINT = 0.001
_MOST_STRETCH = 1.2


def best_layers(
    sensors: Sensors,
    rows: Array,
    head: PlacedHead | None,
    template: TemplateAccess,
    conductivities: tuple[float, ...] = CONDUCTIVITIES,
) -> HeadModel:
    """Return three compartments of the patient's head, or else of the template, for EEG `rows`."""
    checked_electrodes(sensors, rows)
    if head and head.anatomy.is_template:
        note(head.anatomy.caveat)
        surfaces = _template_layers(head.anatomy, head.head_to_mri)
        model = _template_model(sensors, rows, surfaces, conductivities)
    elif head and (anatomy := _with_layers(head.anatomy, template)):
        mending = replace(head, anatomy=anatomy, mends=True)
        model = given_layers(sensors, rows, mending, conductivities)
        return replace(model, title=f"{model.title} of the patient's head")
    elif head and "inner_skull" in head.anatomy.surfaces:
        raise _one_compartment(f"{head.anatomy.name} has no scalp surface")
    else:
        points = _head_points(sensors, rows)
        surfaces, doubts = _fitted_layers(points.xyz.tobytes(), points.roles, template)
        for doubt in doubts:
            warn(doubt)
        model = _template_model(sensors, rows, surfaces, conductivities)
    return replace(model, anatomy=head.anatomy, head_to_mri=head.head_to_mri) if head else model


def _with_layers(anatomy: Anatomy, template: TemplateAccess) -> Anatomy | None:
    """An outer skull alone is estimated, which is quicker than segmenting."""
    is_enough = anatomy.surfaces.keys() >= {"scalp", "inner_skull"}
    return anatomy if is_enough else with_surfaces(anatomy, LAYERS, template)


def given_layers(
    sensors: Sensors,
    rows: Array,
    head: PlacedHead,
    conductivities: tuple[float, ...] = CONDUCTIVITIES,
) -> HeadModel:
    """Return the three compartments of `head`, for the EEG channels `rows`."""
    checked_electrodes(sensors, rows)
    anatomy = head.anatomy
    if "scalp" not in anatomy.surfaces:
        raise _one_compartment(f"{anatomy.name} has no scalp surface")
    surfaces, doubts = _own_layers(anatomy, head.head_to_mri.matrix.tobytes(), head.mends)
    for doubt in filter(None, [*doubts, Note(anatomy.caveat)]):
        warn(doubt)
    conductor = _solved(sensors, rows, surfaces, conductivities)
    return HeadModel(conductor, "Three-compartment BEM", anatomy, head.head_to_mri)


def joined(magnetic: HeadModel, electric: HeadModel) -> HeadModel:
    """Return the model whose coils read `magnetic`, and whose electrodes read `electric`."""
    assert isinstance(electric.conductor, LayeredBem)
    conductor = replace(
        electric.conductor, magnetic=magnetic.conductor, origin=magnetic.conductor.origin
    )
    title = magnetic.title + _BESIDE + electric.title[0].lower() + electric.title[1:]
    is_same = magnetic.title == electric.title
    return replace(electric, conductor=conductor, title=magnetic.title if is_same else title)


def with_fields(model: HeadModel, sensors: Sensors) -> HeadModel:
    """Return `model`, solved for the coils if it was made for EEG alone."""
    if not isinstance(layers := model.conductor, LayeredBem) or layers.magnetic:
        return model
    solve = building.template_bem if model.adapts else building.skull_bem
    return joined(solve(sensors, layers.surfaces[-1]), model)


def without_potentials(model: HeadModel) -> HeadModel:
    """Return the model as it is for MEG alone, whose sources no layers confine."""
    conductor, title = model.conductor, model.title.partition(_BESIDE)[0]
    if isinstance(conductor, LayeredBem) and conductor.magnetic:
        return replace(model, conductor=conductor.magnetic, title=title)
    if isinstance(conductor, Sphere) and conductor.radii:
        return replace(model, conductor=replace(conductor, radii=()), title=title)
    return model


def with_potentials(
    model: HeadModel,
    sensors: Sensors,
    rows: Array,
    template: TemplateAccess,
    conductivities: tuple[float, ...] = CONDUCTIVITIES,
) -> HeadModel:
    """Return `model` with what it lacks for the EEG channels `rows`, taken from the same head.

    `conductivities` are for layers that it does not have yet. A plugin's conductor stays as it is.
    """
    conductor, electrodes = model.conductor, checked_electrodes(sensors, rows)
    if isinstance(conductor, LayeredBem):
        _check(sensors, rows, conductor.surfaces[0])
        return model
    if isinstance(conductor, Sphere):
        sphere = conductor if conductor.radii else replace(conductor, conductivities=conductivities)
        sphere = sphere.layered(electrodes)
        heights = np.linalg.norm(head_electrodes(sensors, rows) - sphere.origin, axis=1)
        check_on_scalp(sensors, rows, heights - sphere.radii[-1], is_sphere=True)
        title = model.title.partition(_BESIDE)[0] + _BESIDE + "with layers"
        return replace(model, conductor=sphere, title=title)
    if not isinstance(conductor, Bem | OverlappingSpheres):
        return model
    if isinstance(conductor, Bem) and len(conductor.surfaces) == len(LAYERS):
        layers = _solved(sensors, rows, conductor.surfaces, conductor.conductivities[::-1])
        return replace(model, conductor=replace(layers, magnetic=conductor))
    anatomy, head = model.anatomy, None
    if anatomy and model.head_to_mri and (anatomy.surfaces or anatomy.t1):
        head = PlacedHead(anatomy, model.head_to_mri)
    elif not model.adapts:
        raise _one_compartment("This head model holds the inner skull alone")
    electric = best_layers(sensors, rows, head, template, conductivities)
    electric = (
        electric if head else replace(model, conductor=electric.conductor, title=electric.title)
    )
    return joined(model, electric)


def _one_compartment(cause: str) -> InputError:
    return InputError(
        f"{cause}, and one compartment gives no EEG: potentials depend on the skull and the scalp. "
        "Give the T1 or a subject with scalp, outer skull and inner skull, or use MEG alone."
    )


def _check(sensors: Sensors, rows: Array, scalp: Surface) -> None:
    check_on_scalp(
        sensors, rows, MeshIndex(scalp).nearest(head_electrodes(sensors, rows)).distances
    )


def _solved(
    sensors: Sensors, rows: Array, surfaces: tuple[Surface, ...], conductivities: tuple[float, ...]
) -> LayeredBem:
    _check(sensors, rows, surfaces[0])
    return LayeredBem.solved(surfaces, conductivities, checked_electrodes(sensors, rows))


@record_cache(2)
def _own_layers(
    anatomy: Anatomy, matrix: bytes, mends: bool
) -> tuple[tuple[Surface, ...], list[str]]:
    """The surfaces in the head frame, and the warnings about them."""
    head = PlacedHead(anatomy, Transform("head", "mri", np.frombuffer(matrix).reshape(4, 4)), mends)
    if "outer_skull" in anatomy.surfaces:
        with suppress(*[InputError] * mends), collecting_warnings() as doubts:
            return tuple(head.surfaces(LAYERS)), doubts
    with collecting_warnings() as doubts:
        found = {name: head.surfaces((name,))[0] for name in LAYERS if name in anatomy.surfaces}
    scalp, outer, inner = found["scalp"], found.get("outer_skull"), head.surfaces(LAYERS[-1:])[0]
    if np.mean(MeshIndex(scalp).clearance(inner.xyz)[0] < 0) > 0.1:
        raise InputError("The inner skull surface is not inside the scalp. Segment them anew.")
    mended = (
        "The skull and scalp surfaces cross, so the outer ones were moved out where they do."
        if outer
        else "There is no outer skull surface, so one was estimated between the other two."
    )
    return tuple(nested_layers(scalp, outer, inner)), [*doubts, mended]


def _template_model(
    sensors: Sensors, rows: Array, surfaces: tuple[Surface, ...], conductivities: tuple[float, ...]
) -> HeadModel:
    conductor = replace(_solved(sensors, rows, surfaces, conductivities), margin=_TEMPLATE_MARGIN)
    return HeadModel(conductor, "Template BEM of three compartments", adapts=True)


@record_cache(2)
def _template_shells(template: Anatomy) -> list[Surface]:
    scalp, outer, inner = nested_layers(
        template.surface("scalp"), None, template.surface(LAYERS[2])
    )
    return [roughened(scalp), roughened(outer), inner]


def _template_layers(template: Anatomy, head_to_mri: Transform) -> tuple[Surface, ...]:
    return tuple(each.transformed(head_to_mri.inverse()) for each in _template_shells(template))


def _head_points(sensors: Sensors, rows: Array) -> Digitization:
    """The digitised points, with those of the electrodes that they lack."""
    points, electrodes = digitised(sensors), checked_electrodes(sensors, rows, with_bads=False)
    gaps = np.linalg.norm(electrodes[:, None] - points.xyz, axis=2).min(axis=1, initial=np.inf)
    added = electrodes[gaps > _SAME_POINT]
    xyz = np.vstack([points.xyz, added]).astype(float)
    roles = points.roles + ("electrode",) * len(added)
    if roles.count("scalp") < FEWEST_POINTS:  # A standoff could not be told from a smaller head.
        roles = tuple("scalp" if role == "electrode" else role for role in roles)
    return Digitization(xyz, "head", roles)


def template_around(sensors: Sensors, rows: Array, template: Anatomy) -> Anatomy:
    """Return the `template`, scaled and placed as in the head model of the channels `rows`."""
    with aside(), collecting_warnings():  # The head model has told its doubts.
        if (electric := is_eeg(sensors, rows)).any():
            return _centred_template(template, _head_points(sensors, rows[electric]))
        return fitted_template(template, digitised(sensors))


def _centred_template(template: Anatomy, points: Digitization) -> Anatomy:
    shift, count = np.eye(4), len(points.roles)
    if head_landmarks(points) is None:  # Nothing then says that the origin lies between the ears.
        if count < FEWEST_POINTS:
            raise InputError(
                f"{count} electrodes without landmarks cannot place a head. Give the "
                "positions of the LPA, nasion and RPA with them."
            )
        shift[:3, 3] = _USUAL_CENTRE - sphere_centres(points.xyz, np.ones((1, count)))[0]
    centring = Transform("head", "head", shift)
    fitted = fitted_template(template, points.transformed(centring))
    assert fitted.head_to_mri
    return replace(fitted, head_to_mri=centring.then(fitted.head_to_mri))


@record_cache(4)
def _fitted_layers(
    xyz: bytes, roles: tuple[str, ...], template: TemplateAccess
) -> tuple[tuple[Surface, ...], list[str]]:
    """The points come as bytes, so that all files of one digitisation share the fit."""
    points = Digitization(np.frombuffer(xyz).reshape(-1, 3), "head", roles)
    with aside(), collecting_warnings() as doubts:
        fitted = _centred_template(template.shells(), points)
        assert fitted.head_to_mri
        surfaces = _template_layers(fitted, fitted.head_to_mri)
    if head_landmarks(points) is not None:
        return surfaces, doubts
    width, length, _ = np.ptp(fitted.skin().xyz, axis=0) / np.ptp(
        template.shells().skin().xyz, axis=0
    )
    if width > _MOST_STRETCH * length:
        raise InputError(
            "The electrodes have neither landmarks nor 10-20 names, and their y axis does not run "
            "along the head. Give the positions of the LPA, nasion and RPA with them."
        )
    frame = (
        "The electrodes have no landmarks. Positions are in the file's own frame, whose x is taken "
        "to point to the right, y to the front and z up."
    )
    return surfaces, [*doubts, frame]
