"""Regions by hemisphere and lobe, as matrices and lists show them."""

import re
from collections.abc import Sequence

from workbench.core.anatomy.naming.words import REGIONS
from workbench.core.data import Sensors

_SIDES = {"lh": "Left", "rh": "Right", "left": "Left", "right": "Right"}
_LOBES = ("frontal", "insula", "cingulate", "temporal", "parietal", "occipital", "")
_PARCELS = {name: number for number, name in enumerate(REGIONS)}
_NAME = re.compile(r"(?:(left|right)[- ])?(.*?)(?:-([lr]h))?", re.DOTALL)


def _parts(name: str) -> tuple[str, str]:
    match = _NAME.fullmatch(name.lower())
    assert match
    return _SIDES.get(match[3] or match[1], ""), match[2]


def side_and_lobe(name: str) -> tuple[str, str]:
    """Return ("Left", "temporal") for superiortemporal-lh. Each is "" if the name does not tell."""
    side, parcel = _parts(name)
    return side, REGIONS[parcel][1].split()[0] if parcel in REGIONS else ""


def grouped(
    names: Sequence[str], sensors: Sensors | None = None
) -> tuple[list[int], list[tuple[str, str]]]:
    """Return the places of the `names` in anatomical order, and each name's side and lobe.

    Left is before right, and each side's lobes run from front to back. Channels are placed by the
    selections of their `sensors`. Names that tell neither keep their order, at the end.
    """
    over = {
        name: (side, lobe)
        for side in ("Right", "Left")
        for lobe in _LOBES
        for name in (sensors.regions.get(f"{side}-{lobe}", ()) if sensors else ())
    }
    groups = [over.get(name) or side_and_lobe(name) for name in names]

    def rank(place: int) -> tuple[int, int, int]:
        side, lobe = groups[place]
        within = _PARCELS.get(_parts(names[place])[1], 0)
        return ("Left", "Right", "").index(side), _LOBES.index(lobe), within

    return sorted(range(len(names)), key=rank), groups


def anatomical_order(names: Sequence[str]) -> list[int]:
    """Return the places of regions' `names`, as they are `grouped`."""
    return grouped(names)[0]


def selections_of(names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Return the names in each side and lobe, under the names of a helmet's: "Left-temporal"."""
    found: dict[str, tuple[str, ...]] = {}
    for name in (names[place] for place in anatomical_order(names)):
        side, lobe = side_and_lobe(name)
        for key in (side, *[f"{side}-{lobe}"] * bool(lobe)) if side else ():
            found[key] = (*found.get(key, ()), name)
    return found
