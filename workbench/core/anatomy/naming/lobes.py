"""The lobe at a position in the head frame, with or without the patient's MRI."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from workbench.core import on_demand
from workbench.core.anatomy.coregistration.scaling import fitted_template
from workbench.core.anatomy.naming.index import ribbons
from workbench.core.anatomy.naming.places import BrainPlace, place_at
from workbench.core.data import Anatomy, Array, Digitization, Transform
from workbench.core.errors import InputError
from workbench.core.feedback import aside, collecting_warnings
from workbench.core.running.memory import record_cache

_ADJECTIVES = {
    "insula": "insular",
    "cingulate cortex": "cingulate",
    "cerebellum": "cerebellar",
    "lateral ventricle (temporal horn)": "temporal",
}
_BORDERS = {
    frozenset({"frontal", "temporal"}): "frontotemporal",
    frozenset({"frontal", "parietal"}): "frontoparietal",
    frozenset({"temporal", "parietal"}): "temporoparietal",
    frozenset({"temporal", "occipital"}): "temporo-occipital",
    frozenset({"parietal", "occipital"}): "parieto-occipital",
    frozenset({"temporal", "insular"}): "temporo-insular",
    frozenset({"frontal", "insular"}): "fronto-insular",
}
_CORNERS = np.array(list(product((-1, 1), repeat=3))) / np.sqrt(3)
_AROUND, _AROUND_TEMPLATE, _FEWEST_CORNERS = 0.005, 0.01, 2


def lobe_at(
    anatomy: Anatomy | None, head_to_mri: Transform | None, points: Digitization | None, xyz: Array
) -> str:
    """Return "temporal" or the like for `xyz` (3,), in m in the head frame; "" if it is unknown.

    Where a second lobe is as near as a dipole's usual error, it is "frontotemporal" or the like.
    An `anatomy` that has no regions gives way to the template, scaled to the digitised `points`.
    """
    if not (
        anatomy and head_to_mri and (anatomy.to_mni or anatomy.parcellation or ribbons(anatomy))
    ):
        anatomy = _template_for(points) if points else None
        head_to_mri = anatomy.head_to_mri if anatomy else None
    if not (anatomy and head_to_mri):
        return ""
    centre = head_to_mri.move(xyz, "head")
    place = place_at(anatomy, centre)
    reach = _AROUND_TEMPLATE if place.approximate else _AROUND
    around = [place_at(anatomy, each) for each in centre + _CORNERS * reach]
    if place.approximate and not place.lobe:  # Another head may well have cortex there.
        further = (place_at(anatomy, each) for each in centre + 2 * _CORNERS * reach)
        cortical = [e for e in around if e.lobe] or [e for e in further if e.lobe]
        place = min(cortical, key=lambda each: each.distance, default=place)
    own, others = _adjective(place), Counter(map(_adjective, around))
    near = (each for each, count in others.most_common() if count >= _FEWEST_CORNERS)
    pairs = (_BORDERS.get(frozenset({own, each})) for each in near)
    return next(filter(None, pairs), own)


def _adjective(place: BrainPlace) -> str:
    deep = "deep" if place.region else ""
    return _ADJECTIVES.get(place.lobe or place.region, place.lobe.removesuffix(" lobe") or deep)


@record_cache(2)
def _template_for(points: Digitization) -> Anatomy | None:
    with suppress(InputError), aside(), collecting_warnings():
        # The atlas's voxels tell no sides, and serve only to name places in another head.
        return fitted_template(replace(on_demand.atlas(), parcellation=None), points)
    return None
