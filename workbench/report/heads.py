"""The MRI on which a fit may be drawn."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from workbench.core.anatomy.lesion import is_same_head
from workbench.core.data import Anatomy, Coregistration, Sensors, Structure, Transform
from workbench.core.forward.head_model import HeadModel
from workbench.report.contents import Contents
from workbench.study.graph import Item


class PlacedHead(NamedTuple):
    """A head frame on an `anatomy`, with that anatomy's structures. `keys` tell it from others."""

    anatomy: Anatomy
    head_to_mri: Transform
    structures: tuple[Structure, ...]
    keys: tuple[str, ...]


def same_sitting(first: Sensors, second: Sensors) -> bool:
    """Whether two measurements share a head frame: they have the very same digitised points."""
    one, other = first.digitization, second.digitization
    if one is None or other is None:
        return first.coils is second.coils
    return one.xyz.shape == other.xyz.shape and np.allclose(one.xyz, other.xyz, atol=1e-6)


def _placings(contents: Contents, fit: Item) -> Iterator[tuple[Item, Anatomy, Transform]]:
    """Those that the fit itself was given; then the sitting's others, the newest first."""
    data, sensors = contents.data_of(fit), contents.sensors_of(fit)
    if data is None or sensors is None:
        return
    used = contents.graph.ancestry(fit)[::-1]
    kinds = (Coregistration, HeadModel, Anatomy)
    others = [each for kind in kinds for each in contents.holding(kind)[::-1]]
    for item in [*used, *others]:
        inputs = [contents.graph[number] for number in item.sources]
        heads, moves = ([e for e in inputs if e.holds(kind)] for kind in (Anatomy, Transform))
        if item.holds(*kinds):
            own, result = contents.data_of(item), contents.result(item)
            anatomy = result if isinstance(result, Anatomy) else result.anatomy
            if not (own and anatomy and result.head_to_mri):
                continue
            original = contents.graph.original
            if original(own) == original(data) or same_sitting(
                contents.result(own).sensors, sensors
            ):
                yield item, anatomy, result.head_to_mri
        elif heads and moves and item in used:
            move = contents.result(moves[0]).directed("head", "mri")
            yield item, contents.result(heads[0]), move


def head_of(contents: Contents, fit: Item) -> PlacedHead | None:
    """The patient's own MRI goes before a template, and one with voxels before bare surfaces."""
    placings = list(_placings(contents, fit))
    if not placings:
        return None
    item, anatomy, head_to_mri = min(
        placings, key=lambda each: (each[1].head_to_mri is not None, each[1].t1 is None)
    )
    on_it = [
        each
        for each in contents.holding(Structure)
        if is_same_head(contents.result(each).anatomy, anatomy)
    ]
    keys = tuple(each.key for each in [item, *on_it])
    return PlacedHead(anatomy, head_to_mri, tuple(map(contents.result, on_it)), keys)
