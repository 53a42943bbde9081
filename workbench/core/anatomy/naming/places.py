"""The name of a position, by the structure that it lies in or by the nearest cortex."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from workbench.core import on_demand
from workbench.core.anatomy.appearance import NEAR_A_LESION
from workbench.core.anatomy.naming import index
from workbench.core.anatomy.naming.words import (
    CEREBRUM,
    FLUID,
    NO_CORTEX,
    SIDES,
    STRUCTURES,
    WHITE_MATTER,
    region_words,
)
from workbench.core.data import Anatomy, Array, Structure
from workbench.core.errors import InputError

# Farther from the cortex than these, a place is not called by its name alone.
_REACH_INSIDE, _REACH_OUTSIDE, _REACH_TEMPLATE = 0.005, 0.003, 0.006
_FAR_OUTSIDE = 0.03
# Nearer than these to the plane between the hemispheres, the side is not known.
_MIDLINE, _MIDLINE_TEMPLATE = 0.0004, 0.005
_INSIDE, _OUTSIDE = "inside the brain", "outside the brain"


@dataclass(frozen=True)
class BrainPlace:
    """What a position is called. `name` is the text to show, with every doubt in it.

    `region` is the structure or the nearest cortex, such as "postcentral gyrus", and `distance` is
    how far away that is, in m. `side` is "left" or "right", and `lobe` is "parietal lobe" or the
    like. Each text is empty where it is not known, and all but `name` are outside the brain.
    `approximate` says that the name is the template's, and `unsure` that the MRI does not bear out
    the cortex there, or that a lesion is near.
    """

    name: str = ""
    side: str = ""
    region: str = ""
    lobe: str = ""
    distance: float = 0.0
    approximate: bool = False
    unsure: bool = False


def _worded(place: BrainPlace, tissue: str = "", at_midline: bool = False) -> BrainPlace:
    """`place` with its name. `tissue` says where it lies, if that is not in its region."""
    if at_midline:
        place = replace(place, side="")
    name = f"{place.side} {place.region}".strip()
    if tissue:
        about = "about " * place.approximate
        name = f"{tissue}, {about}{place.distance * 1e3:.0f} mm from {name}"
    elif place.approximate:
        name = f"near {name}"
    if tissue == _OUTSIDE:
        place = replace(place, side="", region="", lobe="")
        if place.distance > _FAR_OUTSIDE:
            return replace(place, name=_OUTSIDE)
    doubts = {"side uncertain": at_midline, "template": place.approximate, "unsure": place.unsure}
    if remark := "; ".join(words for words, holds in doubts.items() if holds):
        name = f"{name} ({remark})".replace(") (", "; ")
    return replace(place, name=name)


def _number_at(anatomy: Anatomy, xyz: Array) -> int | None:
    volume = anatomy.parcellation
    return int(volume.sample(xyz[None], nearest=True)[0]) if volume else None


def _is_enclosed(anatomy: Anatomy, xyz: Array) -> bool:
    """Whether there is brain in each of six directions, as around a cavity or a deep sulcus."""
    assert anatomy.parcellation
    ways = np.vstack([np.eye(3), -np.eye(3)])[:, None] * np.arange(0, 0.08, 0.002)[:, None]
    return bool(anatomy.parcellation.sample(xyz + ways, nearest=True).any(axis=1).all())


def _tissue(anatomy: Anatomy, xyz: Array, number: int | None, layer: float) -> str:
    if number is None:
        return {0.0: "beneath the cortex", 1.0: "outside the cortex"}.get(layer, "off the cortex")
    if number in WHITE_MATTER and not anatomy.is_template:
        return "white matter"
    return _INSIDE if number or _is_enclosed(anatomy, xyz) else _OUTSIDE


def _named(
    anatomy: Anatomy,
    cortex: dict[int, index.LabelledPoints],
    xyz: Array,
    approximate: bool,
    side: int | None,
    from_midline: float | None = None,
) -> BrainPlace:
    """The place among `cortex` and the parcellation, on `side` if that is known.

    `from_midline` is given where only the distance from the template's midline tells the side.
    """
    found = {k: each.nearest(xyz) for k, each in cortex.items() if k == side or side not in cortex}
    nearer = min(found, key=lambda k: found[k].distance)
    nearest, number = found[nearer], _number_at(anatomy, xyz)
    marks = BrainPlace(approximate=approximate, unsure=nearest.unsure)
    at_midline = from_midline is not None and from_midline < _MIDLINE_TEMPLATE
    tissue = _tissue(anatomy, xyz, number, nearest.layer)
    structure, distance = number, 0.0
    structures = index.structure_voxels(anatomy) if number in (0, FLUID) else None
    if structures and (other := structures.nearest(xyz)).distance < nearest.distance:
        structure, distance = int(other.label), other.distance
    if structure in STRUCTURES:
        side_name, region, lobe = STRUCTURES[structure]
        at_midline &= bool(side_name)
    else:
        side_name, (region, lobe) = SIDES[nearer], region_words(nearest.label)
        distance = nearest.distance
        if len(found) == 2 and not number:
            at_midline |= abs(found[0].distance - found[1].distance) < 2 * _MIDLINE
    reach = _REACH_OUTSIDE if tissue.startswith("outside") else _REACH_INSIDE
    is_far = distance > (_REACH_TEMPLATE if approximate else reach)
    # The fluid around the template's brain is where another head may have cortex.
    is_far &= not (approximate and number == FLUID)
    place = replace(marks, side=side_name, region=region, lobe=lobe, distance=distance)
    return _worded(place, tissue if is_far else "", at_midline)


def _place(anatomy: Anatomy, xyz: Array, side: int | None) -> BrainPlace:
    borrowed = anatomy.has_template_cortex
    if cortex := (not borrowed and index.ribbons(anatomy)) or index.cortical_voxels(anatomy):
        return _named(anatomy, cortex, xyz, anatomy.is_template, side)
    if (number := _number_at(anatomy, xyz) or 0) in STRUCTURES:
        side_name, region, lobe = STRUCTURES[number]
        return _worded(BrainPlace("", side_name, region, lobe, approximate=anatomy.is_template))
    side = CEREBRUM.get(number, side)
    if anatomy.to_mni:
        atlas: Anatomy = on_demand.atlas()
        assert atlas.to_mni
        mni = anatomy.to_mni.move(xyz, "mri")
        there = atlas.to_mni.inverse().move(mni, "mni")
        cortex = index.ribbons(atlas)
        if side is None:
            return _named(atlas, cortex, there, True, None, abs(mni[0]))
        # The head's own anatomy says that this is cerebrum, whatever the template has here.
        nearest = cortex[side].nearest(there)
        place = BrainPlace("", SIDES[side], *region_words(nearest.label), nearest.distance, True)
        tissue = "white matter" if number in WHITE_MATTER else _INSIDE
        return _worded(place, tissue if nearest.distance > _REACH_TEMPLATE else "")
    if cortex := index.ribbons(anatomy):
        apart = np.ptp([each.nearest(xyz).distance for each in cortex.values()])
        return _named(anatomy, cortex, xyz, True, side, apart / 2 if side is None else None)
    return BrainPlace()


def _is_near(lesion: Structure, xyz: Array, reach: float) -> bool:
    gap = np.linalg.norm(lesion.surface.xyz - xyz, axis=1).min(initial=np.inf)
    return bool(gap < reach or lesion.mask.sample(xyz[None], nearest=True)[0])


def place_at(anatomy: Anatomy, xyz: ArrayLike, structures: Sequence[Structure] = ()) -> BrainPlace:
    """Name the position `xyz` (3,), in m in the "mri" frame, in plain words.

    A deep structure of the parcellation gives its own name, and any other place takes that of the
    nearest cortex: "left postcentral gyrus", or "white matter, 14 mm from left insula". A head with
    no regions of its own gets the template's, through its MNI transform. Return a `BrainPlace`,
    whose name is empty if the head has neither. It is unsure in or near a lesion of `structures`.
    """
    point = np.asarray(xyz, float)
    if point.shape != (3,):
        raise InputError(f"A position is three numbers, not an array of shape {point.shape}.")
    place = _place(anatomy, point, None) if np.isfinite(point).all() else BrainPlace()
    if place.unsure or not place.region:
        return place
    reach = NEAR_A_LESION + min(place.distance, _REACH_INSIDE)
    if any(_is_near(each, point, reach) for each in structures if each.kind == "lesion"):
        return replace(place, name=f"{place.name} (unsure)".replace(") (", "; "), unsure=True)
    return place


def place_of_vertex(anatomy: Anatomy, side: int, vertex: int) -> BrainPlace:
    """Return the place of a vertex of the left (0) or the right (1) cortex."""
    cortex = anatomy.cortex[side]
    if cortex.labels is not None:
        label = (*cortex.label_names, "")[cortex.labels[vertex]]
        if label.lower() not in NO_CORTEX:
            place = BrainPlace(
                "",
                SIDES[side],
                *region_words(label),
                approximate=anatomy.has_template_cortex,
                unsure=cortex.unsure is not None and bool(cortex.unsure[vertex]),
            )
            return _worded(place)
    outer = cortex.white.xyz if cortex.pial is None else cortex.pial
    return _place(anatomy, (cortex.white.xyz[vertex] + outer[vertex]) / 2, side)
