"""The lobe at a position in the head frame, with or without the patient's MRI."""

from contextlib import suppress

from workbench.core import on_demand
from workbench.core.anatomy.coregistration.scaling import fitted_template
from workbench.core.anatomy.naming.index import ribbons
from workbench.core.anatomy.naming.places import place_at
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


def lobe_at(
    anatomy: Anatomy | None, head_to_mri: Transform | None, points: Digitization | None, xyz: Array
) -> str:
    """Return "temporal" or the like for `xyz` (3,), in m in the head frame; "" if it is unknown.

    An `anatomy` that has no regions gives way to the template, scaled to the digitised `points`.
    """
    if not (
        anatomy and head_to_mri and (anatomy.to_mni or anatomy.parcellation or ribbons(anatomy))
    ):
        anatomy = _template_for(points) if points else None
        head_to_mri = anatomy and anatomy.head_to_mri
    if not (anatomy and head_to_mri):
        return ""
    place = place_at(anatomy, head_to_mri.move(xyz, "head"))
    deep = "deep" if place.region else ""
    return _ADJECTIVES.get(place.lobe or place.region, place.lobe.removesuffix(" lobe") or deep)


@record_cache(2)
def _template_for(points: Digitization) -> Anatomy | None:
    with suppress(InputError), aside(), collecting_warnings():
        return fitted_template(on_demand.atlas(), points)
    return None
