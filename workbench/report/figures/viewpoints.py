"""From where to look at a brain, so that no finding is hidden or seems to lie elsewhere."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.anatomy.naming.central_sulcus import CentralSulcus
from workbench.core.data import Array
from workbench.report.figures.render import Viewpoint

DEEP = 0.03
"""Under more brain than this, a marker would be taken for a place on the surface."""
_SHALLOW, _WORTH_A_VIEW, _COLUMN = 0.02, 0.01, 0.005
_WORDS = {-1: "left", 1: "right"}
_TILTS = sorted(range(-35, 36, 5), key=abs)
_ON_THE_LINE = 0.001


class Outlook(NamedTuple):
    """A view along `basis`, as `Viewpoint`'s. `side` is -1 or 1 if it is of the left or of the
    right hemisphere, and 0 if of both. With `alone`, the other hemisphere is taken away."""

    title: str
    basis: Array
    side: int = 0
    alone: bool = False


def _lateral(side: int) -> Outlook:
    name = f"From the {_WORDS[side]}"
    return Outlook(f"{name} ({name[9].upper()})", Viewpoint.basis_of(name), side)


def _medial(side: int) -> Outlook:
    title = f"{_WORDS[side].capitalize()} hemisphere ({_WORDS[side][0].upper()}), inner face"
    return Outlook(title, _lateral(-side).basis, side, alone=True)


def _of_both(name: str) -> Outlook:
    return Outlook(name, Viewpoint.basis_of(name))


def burial(outlook: Outlook, brain: Sequence[Array], places: Array, sides: Array) -> Array:
    """Return how much brain (n,), in m, lies over `places` (n, 3); inf for those out of the view.

    `brain` has the vertices of the left and the right hemisphere, or of one surface.
    """
    xyz = brain[outlook.side > 0] if outlook.alone else np.vstack(brain)
    seen = (xyz[:: len(xyz) // 30_000 + 1] @ outlook.basis.T).astype(np.float32)
    column = max(_COLUMN, 0.35 / np.sqrt(len(seen)))  # A coarse surface has few vertices.
    depths = np.full(len(places), np.inf)
    for row in np.flatnonzero(sides * outlook.side >= 0):
        right, up, near = outlook.basis @ places[row]
        over = np.hypot(seen[:, 0] - right, seen[:, 1] - up) < column
        depths[row] = seen[over, 2].max(initial=near) - near
    return depths


def best_outlooks(brain: Sequence[Array], places: Array, sides: Array) -> list[Outlook]:
    """Return three or four views, from the patient's left to the right.

    Each side with a finding is seen from outside. The others are those that bring buried findings
    nearest to the surface.
    """
    present = [side for side in _WORDS if (sides == side).any()] or [-1, 1]
    above, behind, below = map(_of_both, ("From above", "From behind", "From below, nose down"))
    inner = {side: [_medial(side)] * (len(brain) == 2) for side in _WORDS}
    order = [_lateral(-1), *inner[-1], above, below, behind, *inner[1], _lateral(1)]
    depths = np.array([burial(each, brain, places, sides) for each in order])
    chosen = [0 if side < 0 else len(order) - 1 for side in present]
    spare = [k for each in (above, behind) for k, other in enumerate(order) if other is each]
    if not (depths[spare[0]] <= DEEP).any():  # From above, all would seem to lie on the vertex.
        spare.reverse()
    while len(chosen) < 4:
        now = depths[chosen].min(axis=0).clip(_SHALLOW)
        gains = (now - depths.clip(_SHALLOW)).clip(0)
        if len(chosen) == 3:
            gains[:, now < DEEP] = 0
        scores = np.where(gains.max(axis=1, initial=0) > _WORTH_A_VIEW, gains.sum(axis=1), 0)
        if not scores.any() and len(chosen) == 3:
            break
        needs_both = len(chosen) == 2 and len(present) == 1 and order[chosen[1]].side
        unused = next(k for k in [*spare, 0, len(order) - 1] if k not in chosen)
        chosen.append(int(scores.argmax()) if scores.any() and not needs_both else unused)
    return [order[k] for k in sorted(chosen)]


def is_true_to(sulcus: CentralSulcus, basis: Array, places: Array) -> bool:
    """Return whether each of `places` (n, 3) beside the sulcus is seen on its true side of it.

    The sulcus slants as it deepens, so a place in one bank can seem to lie in the other.
    """
    line = sulcus.line @ basis[:2].T
    ways = np.gradient(line, axis=0)
    for place in places:
        if (bank := sulcus.bank(place)) and abs(bank.ahead) > _ON_THE_LINE:
            offsets = basis[:2] @ place - line
            at = np.linalg.norm(offsets, axis=1).argmin()
            turn = ways[at, 0] * offsets[at, 1] - ways[at, 1] * offsets[at, 0]
            if (2 * sulcus.side - 1) * turn * bank.ahead <= 0:
                return False
    return True


def tilted(outlook: Outlook, sulci: Sequence[CentralSulcus], places: Array) -> Outlook:
    """Return the view, turned to the front or the back as little as makes it true to the sulci."""
    axis = np.cross(outlook.basis[2], [0, 1, 0])
    for degrees in _TILTS:
        turn = scipy.spatial.transform.Rotation.from_rotvec(axis * np.radians(degrees))
        basis = turn.apply(outlook.basis)
        if all(is_true_to(each, basis, places) for each in sulci):
            return outlook._replace(basis=basis)
    return outlook


def onto(sulcus: CentralSulcus, places: Array) -> Outlook:
    """Return a view of one hemisphere from above and outside, down into its central sulcus."""
    side = 2 * sulcus.side - 1
    title = f"{_WORDS[side].capitalize()} hemisphere, from above and the side"
    outlooks = []
    for rise in np.radians([45, 55, 35, 65, 25]):
        eye = np.array([side * np.cos(rise), 0, np.sin(rise)])
        basis = np.array([[0, side, 0], np.cross(eye, [0, side, 0]), eye])
        outlooks.append(tilted(Outlook(title, basis, side, True), [sulcus], places))
        if is_true_to(sulcus, outlooks[-1].basis, places):
            return outlooks[-1]
    return outlooks[0]
