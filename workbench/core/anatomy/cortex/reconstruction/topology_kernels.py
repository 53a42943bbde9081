"""A solid without handles or cavities, grown voxel by voxel.

The solid's voxels join at faces, edges and corners, and those outside it only at faces. A voxel's
27 neighbours are the bits of one number. Volumes are flat, and `steps` (27,) lead to neighbours.
"""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import inlined, kernel

UNDECIDED, INSIDE, OUTSIDE = 0, 1, 2
LEVELS = 512

_PLACES = np.indices((3, 3, 3)).reshape(3, 27) - 1


def _bits(where: Array) -> int:
    return sum(1 << int(place) for place in np.flatnonzero(where))


_AROUND = _bits(np.abs(_PLACES).sum(axis=0) > 0)
_FACES = _bits(np.abs(_PLACES).sum(axis=0) == 1)
_FACES_AND_EDGES = _AROUND & _bits(np.abs(_PLACES).sum(axis=0) < 3)
_J_LOW, _J_HIGH, _K_LOW, _K_HIGH = (_bits(_PLACES[a] != end) for a in (1, 2) for end in (1, -1))


@inlined
def _along_j(bits: int) -> int:
    return bits | (bits & _J_LOW) << 3 | (bits & _J_HIGH) >> 3


@inlined
def _along_k(bits: int) -> int:
    return bits | (bits & _K_LOW) << 1 | (bits & _K_HIGH) >> 1


@kernel
def is_simple(solid: int) -> bool:
    """Return whether a voxel with these neighbours in the solid can join or leave it without a
    change of topology (Bertrand and Malandain 1994)."""
    solid &= _AROUND
    empty = ~solid & _FACES_AND_EDGES
    faces = empty & _FACES
    if solid == 0 or faces == 0:
        return False
    reached, before = solid & -solid, 0
    while reached != before:
        before = reached
        reached = _along_j(_along_k(reached))
        reached = (reached | reached << 9 | reached >> 9) & solid
    if reached != solid:
        return False
    reached, before = faces & -faces, 0
    while reached != before:
        before = reached
        reached = (_along_j(reached) | _along_k(reached) | reached << 9 | reached >> 9) & empty
    return faces & ~reached == 0


@inlined
def _neighbours(owners: Array, voxel: int, steps: Array, owner: int) -> int:
    bits = 0
    for place in range(27):
        bits |= int(owners[voxel + steps[place]] == owner) << place
    return bits


@kernel
def grow_both(levels: Array, owners: Array, steps: Array, seeds: Array) -> None:
    """Let the inside and the outside take the undecided voxels, each without changing topology.

    The inside takes the highest of `levels` (0 to `LEVELS` - 1) first, and the outside the lowest.
    So where a handle blocks both, it is cut or its hole is plugged, whichever goes less against
    the levels. `seeds` are decided voxels, and all voxels at the volume's sides are outside.
    """
    count = len(owners)
    # A queue for each rank, as linked lists. A voxel has one entry for each of the two owners.
    first, last = np.full(LEVELS, -1, np.int64), np.full(LEVELS, -1, np.int64)
    following, waiting = np.full(2 * count, -1, np.int32), np.zeros(2 * count, np.bool_)
    rank, started = 0, 0
    while rank >= 0:
        if started < len(seeds):
            voxel, started = seeds[started], started + 1
        elif first[rank] < 0:
            rank -= 1
            continue
        else:
            entry = first[rank]
            first[rank], waiting[entry], voxel = following[entry], False, entry // 2
            if owners[voxel] != UNDECIDED:
                continue
            if entry % 2:
                if not is_simple(~_neighbours(owners, voxel, steps, OUTSIDE)):
                    continue
            elif not is_simple(_neighbours(owners, voxel, steps, INSIDE)):
                continue
            owners[voxel] = OUTSIDE if entry % 2 else INSIDE
        outer = owners[voxel] == OUTSIDE
        for step in steps:
            other = voxel + step
            entry = 2 * other + outer
            if 0 <= other < count and owners[other] == UNDECIDED and not waiting[entry]:
                own = LEVELS - 1 - levels[other] if outer else levels[other]
                if first[own] < 0:
                    first[own] = entry
                else:
                    following[last[own]] = entry
                last[own], following[entry], waiting[entry] = entry, -1, True
                rank = max(rank, own)


@kernel
def prune(owners: Array, steps: Array, most: int) -> None:
    """Take back the threads of each owner, from their tips: voxels with at most `most` neighbours
    of their own kind. Sheets stay, as the voxels at their rims have more."""
    reach, changed = steps[-1], True
    while changed:
        changed = False
        for voxel in range(reach, len(owners) - reach):
            owner = owners[voxel]
            # The tip of a thread has another owner before or behind it.
            if owners[voxel - 1] == owner and owners[voxel + 1] == owner:
                continue
            alike = -1
            for step in steps:
                alike += owners[voxel + step] == owner
            if alike <= most and is_simple(_neighbours(owners, voxel, steps, INSIDE)):
                owners[voxel], changed = OUTSIDE if owner == INSIDE else INSIDE, True


@kernel
def restore(owners: Array, wrong: Array, steps: Array) -> None:
    """Give each of the `wrong` voxels to the other owner, if the topology allows it."""
    left, changed = np.ones(len(wrong), np.bool_), True
    while changed:
        changed = False
        for index, voxel in enumerate(wrong):
            if left[index] and is_simple(_neighbours(owners, voxel, steps, INSIDE)):
                owners[voxel] = OUTSIDE if owners[voxel] == INSIDE else INSIDE
                left[index], changed = False, True
