"""The template's parcels on a white surface that came without its MRI, as a forward file's does."""

from dataclasses import replace

import numpy as np
import scipy

from workbench.core.anatomy.cortex.reconstruction import alignment, inflation
from workbench.core.anatomy.cortex.reconstruction.parcellation import carried_labels
from workbench.core.anatomy.cortex.reconstruction.sheet import ClosedSheet
from workbench.core.data import Anatomy, Array, Hemisphere
from workbench.core.errors import InputError
from workbench.core.feedback import checkpoint
from workbench.core.running.memory import record_cache
from workbench.core.running.parallel import in_order, serial_blas

_POINTS, _ROUNDS = 2000, 20
_PITCHES = (0, -25, 25, -50, 50)
_FEWEST_VERTICES = 2000
_LEAST_LIKENESS = 0.7
_REMEDY = "Give subject: the FreeSurfer subject or the cortex that the forward model was made on."


def _to_template(own: Array, model: Array) -> Array:
    """The affine map (4, 3) that lays the points `own` on `model`, tried from several nods.

    Each set seeks its nearest points in the other, so that neither can shrink into it.
    """
    tree, fits = scipy.spatial.KDTree(model), []
    points = np.column_stack([own, np.ones(len(own))])
    growth = np.sqrt(model.var(axis=0).sum() / own.var(axis=0).sum())
    for pitch in _PITCHES:
        checkpoint()
        turn = growth * scipy.spatial.transform.Rotation.from_euler("x", pitch, True).as_matrix()
        matrix = np.vstack([turn, model.mean(axis=0) - own.mean(axis=0) @ turn])
        for _ in range(_ROUNDS):
            moved = points @ matrix
            there, back = tree.query(moved)[1], scipy.spatial.KDTree(moved).query(model)[1]
            pairs = np.vstack([points, points[back]]), np.vstack([model[there], model])
            matrix, misfit = np.linalg.lstsq(*pairs)[:2]
        fits.append((float(misfit.sum()), matrix))
    return min(fits, key=lambda fit: fit[0])[1]


def _sample(anatomy: Anatomy) -> Array:
    """Points that are spread evenly over the area of both white surfaces."""
    whites = [each.white for each in anatomy.cortex]
    areas = np.concatenate([ClosedSheet(each.triangles).areas(each.xyz) for each in whites])
    chosen = np.random.default_rng(0).choice(len(areas), _POINTS, False, areas / areas.sum())
    return np.vstack([each.xyz for each in whites])[chosen]


@record_cache(2)
def with_template_parcels(anatomy: Anatomy, template: Anatomy) -> Anatomy:
    """Return `anatomy` with the labels of `template`, by registering its folds on the sphere.

    Surfaces that are no whole hemispheres, or whose folds do not match, are refused.
    """
    for each in anatomy.cortex:
        count = len(each.white.xyz)
        if count < _FEWEST_VERTICES or len(each.white.triangles) != 2 * count - 4:
            raise InputError(f"The surfaces of {anatomy.name} are no whole hemispheres. {_REMEDY}")
    matrix = _to_template(_sample(anatomy), _sample(template))

    def labelled(side: int) -> Hemisphere:
        own, model = anatomy.cortex[side], template.cortex[side]
        sheet, white = ClosedSheet(own.white.triangles), own.white.xyz * 1e3
        inflated, depth = inflation.inflated(sheet, white)
        plain = inflation.evened(sheet, inflation.rounded(sheet, inflated), sheet.areas(white))
        places, curvature = own.white.xyz @ matrix[:3] + matrix[3], sheet.curvature(white)
        sphere, likeness = alignment.aligned(sheet, plain, places, depth, curvature, model)
        if not likeness >= _LEAST_LIKENESS:
            raise InputError(
                f"The folds of {anatomy.name} are too unlike the template's to take its parcels. "
                f"{_REMEDY}"
            )
        return replace(
            own,
            inflated=inflated / 1e3,
            sphere=sphere,
            curvature=curvature.astype(np.float32),
            labels=carried_labels(sheet, sphere, model),
            label_names=model.label_names,
            depth=(depth / 1e3).astype(np.float32),
        )

    with serial_blas():
        return replace(anatomy, cortex=tuple(in_order(labelled, (0, 1))))
