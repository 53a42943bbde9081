"""The template's cortex, fitted inside the inner skull of a head that has none."""

from dataclasses import replace

import numpy as np
import scipy

from workbench.core.anatomy.mesh.distances import MeshIndex, enclosed_volume
from workbench.core.anatomy.source_spaces.placing import inner_skull, is_inside, vertex_areas
from workbench.core.data import Anatomy, Array, Hemisphere, Surface
from workbench.core.data.geometry import unit
from workbench.core.errors import InputError
from workbench.core.feedback import tracked

CAVEAT = "Template cortex fitted to the skull, not the patient's own: its folds are not theirs."

_POINTS = 600
_ROUNDS = 15
_PITCHES = (0, -20, 20, -40, 40)
# The weight of staying near the start: a skull is so round that it barely fixes a rotation.
_STIFFNESS = 0.02
_WORST_FIT = 0.008
_WORST_STRETCH = 1.5
_PUSH_WIDTH, _OVERSHOOT, _MOST_PUSHES = 0.02, 0.001, 100


class MisfitError(InputError):
    """The skull is too unlike the template's."""


def with_template_cortex(anatomy: Anatomy, template: Anatomy) -> Anatomy:
    """Return `anatomy` with the cortex of `template`, and a caveat that says so.

    An affine map takes the template's inner skull to this one; what then sticks out is pulled in.
    Vertex numbers, registration spheres and curvature stay the template's.
    """
    skull = inner_skull(anatomy)
    index, model = MeshIndex(skull), template.surface("inner_skull")
    fits = [_fitted(model, index, start) for start in tracked(_starts(anatomy, template, skull))]
    matrix, misfit = min(fits, key=lambda fit: fit[1])
    scales = np.linalg.svd(matrix[:, :3], compute_uv=False)
    mirrored = np.linalg.det(matrix[:, :3]) <= 0
    if mirrored or misfit > _WORST_FIT or scales[0] > _WORST_STRETCH * scales[2]:
        raise MisfitError(
            f"The inner skull of {anatomy.name} is too unlike a head's for the template cortex."
        )
    cortex = tuple(_placed(each, matrix, index) for each in template.cortex)
    return replace(anatomy, cortex=cortex, caveat=f"{anatomy.caveat} {CAVEAT}".strip())


def _centre(surface: Surface) -> Array:
    return np.average(surface.xyz, axis=0, weights=vertex_areas(surface))


def _starts(anatomy: Anatomy, template: Anatomy, skull: Surface) -> list[Array]:
    """Maps (3, 4) from the template: by the MNI transform, or else at several nods of the head."""
    model = template.surface("inner_skull")
    if anatomy.to_mni and template.to_mni:
        turns = [template.to_mni.then(anatomy.to_mni.inverse()).matrix[:3, :3]]
    else:
        rotation = scipy.spatial.transform.Rotation
        turns = [rotation.from_euler("x", pitch, degrees=True).as_matrix() for pitch in _PITCHES]
    growth = enclosed_volume(skull) / enclosed_volume(model)
    sized = [turn * np.cbrt(abs(growth / np.linalg.det(turn))) for turn in turns]
    return [np.column_stack([each, _centre(skull) - each @ _centre(model)]) for each in sized]


def _fitted(model: Surface, skull: MeshIndex, start: Array) -> tuple[Array, float]:
    """Point-to-plane ICP of an affine map (3, 4), and its RMS misfit, stiffness included."""
    chosen = np.random.default_rng(0).permutation(len(model.xyz))[:_POINTS]
    points, matrix = np.column_stack([model.xyz[chosen], np.ones(len(chosen))]), start
    prior = _STIFFNESS * np.kron(np.eye(3), points.T @ points)
    for _ in range(_ROUNDS):
        found = skull.nearest(points @ matrix.T)
        design = (found.normals[:, :, None] * points[:, None]).reshape(len(points), 12)
        change = (matrix - start).ravel()
        slope = design.T @ found.distances + prior @ change
        matrix = matrix - np.linalg.solve(design.T @ design + prior, slope).reshape(3, 4)
    cost = found.distances @ found.distances + change @ prior @ change
    return matrix, float(np.sqrt(cost / len(points)))


def _placed(hemisphere: Hemisphere, matrix: Array, skull: MeshIndex) -> Hemisphere:
    assert hemisphere.pial is not None
    white, pial = (
        each @ matrix[:, :3].T + matrix[:, 3] for each in (hemisphere.white.xyz, hemisphere.pial)
    )
    # A broad push at the point that sticks out farthest, again and again, keeps the folds whole.
    for _ in tracked(range(_MOST_PUSHES)):
        outside = pial[~is_inside(skull.surface, pial)]
        if not len(outside):
            return replace(hemisphere, white=replace(hemisphere.white, xyz=white), pial=pial)
        ways = skull.nearest(outside).points - outside
        lengths = np.linalg.norm(ways, axis=1)
        worst = lengths.argmax()
        push = unit(ways[worst]) * min(lengths[worst] + _OVERSHOOT, _PUSH_WIDTH / 2)
        for xyz in (white, pial):
            squares = ((xyz - outside[worst]) ** 2).sum(axis=1, keepdims=True)
            xyz += np.exp(-squares / _PUSH_WIDTH**2 / 2) * push
    raise MisfitError("The template cortex cannot be brought inside this inner skull.")
