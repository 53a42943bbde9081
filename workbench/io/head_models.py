"""Head models in our own `.head` file: a NumPy archive in SI units and the head frame.

Of the anatomy it keeps the name and the caveat alone.
"""

from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Anatomy, Surface, Transform
from workbench.core.errors import InputError
from workbench.core.forward.bem import Bem
from workbench.core.forward.conductor import Conductor
from workbench.core.forward.head_model import HeadModel
from workbench.core.forward.overlapping import OverlappingSpheres
from workbench.core.forward.sphere import Sphere
from workbench.io.files import reading


def write_head_model(head: HeadModel, path: Path) -> None:
    arrays: dict[str, Any] = {"title": head.title, "origin": head.conductor.origin}
    match head.conductor:
        case Sphere(_, skull):
            arrays["kind"], surfaces = "sphere", [skull] if skull else []
        case OverlappingSpheres(skull, _):
            arrays["kind"], surfaces = "overlapping-spheres", [skull]
        case Bem(layers, conductivities, _, coil_keys, weights):
            arrays["kind"], surfaces = "bem", list(layers)
            arrays |= {"conductivities": conductivities, "coil_keys": coil_keys, "weights": weights}
        case _:
            raise InputError(f"There is no file format for the head model {head.title!r}.")
    for number, surface in enumerate(surfaces):
        arrays |= {f"vertices_{number}": surface.xyz, f"triangles_{number}": surface.triangles}
    if head.anatomy and head.head_to_mri:
        arrays |= {"subject": head.anatomy.name, "caveat": head.anatomy.caveat}
        arrays["head_to_mri"] = head.head_to_mri.matrix
    with path.open("wb") as file:
        np.savez(file, **arrays)


def read_head_model(path: Path) -> HeadModel:
    with reading(path, "a head model"), path.open("rb") as file:
        arrays = dict(np.load(file, allow_pickle=False))
        conductor, title = _conductor(arrays), str(arrays["title"])
        if "subject" not in arrays:
            return HeadModel(conductor, title)
        anatomy = Anatomy(str(arrays["subject"]), caveat=str(arrays["caveat"]))
        return HeadModel(conductor, title, anatomy, Transform("head", "mri", arrays["head_to_mri"]))


def _conductor(arrays: dict[str, Any]) -> Conductor:
    count, origin = sum(name.startswith("vertices_") for name in arrays), arrays["origin"]
    surfaces = tuple(
        Surface(arrays[f"vertices_{k}"], "head", arrays[f"triangles_{k}"]) for k in range(count)
    )
    match str(arrays["kind"]):
        case "sphere":
            return Sphere(origin, *surfaces)
        case "overlapping-spheres":
            return OverlappingSpheres(surfaces[0], origin)
        case "bem":
            conductivities = tuple(arrays["conductivities"].tolist())
            return Bem(surfaces, conductivities, origin, arrays["coil_keys"], arrays["weights"])
        case kind:
            raise ValueError(f"its kind, {kind!r}, is unknown")
