"""Head models in our own `.head` file: a NumPy archive in SI units and the head frame.

Of the anatomy it keeps the name and the caveat alone.
"""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Anatomy, Surface, Transform
from workbench.core.errors import InputError, PluginError
from workbench.core.forward.bem.conductor import Bem
from workbench.core.forward.conductor import Conductor
from workbench.core.forward.heads.model import HeadModel
from workbench.core.forward.spheres.overlapping import OverlappingSpheres
from workbench.core.forward.spheres.sphere import Sphere
from workbench.core.on_demand import request
from workbench.core.record import RECORD_TAGS, RECORD_TYPES
from workbench.io.files.access import reading


def write_head_model(head: HeadModel, path: Path) -> None:
    arrays: dict[str, Any] = {"title": head.title, "origin": head.conductor.origin}
    arrays["adapts"] = head.adapts
    match head.conductor:
        case Sphere(_, skull, ()):
            arrays["kind"], surfaces = "sphere", [skull] if skull else []
        case OverlappingSpheres(skull, _):
            arrays["kind"], surfaces = "overlapping-spheres", [skull]
        case Bem(layers, conductivities, _, coil_keys, weights):
            arrays["kind"], surfaces = "bem", list(layers)
            arrays |= {"conductivities": conductivities, "coil_keys": coil_keys, "weights": weights}
        case other:  # A model with layers for EEG is stored as a plugin's is.
            arrays["kind"], surfaces = "plugin", []
            arrays["conductor"] = json.dumps(_described(other, arrays))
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
        adapts = bool(arrays.get("adapts", False))
        if "subject" not in arrays:
            return HeadModel(conductor, title, adapts=adapts)
        anatomy = Anatomy(str(arrays["subject"]), caveat=str(arrays["caveat"]))
        head_to_mri = Transform("head", "mri", arrays["head_to_mri"])
        return HeadModel(conductor, title, anatomy, head_to_mri, adapts)


def _conductor(arrays: dict[str, Any]) -> Conductor:
    count, origin = sum(name.startswith("vertices_") for name in arrays), arrays["origin"]
    surfaces = tuple(
        Surface(arrays[f"vertices_{k}"], "head", arrays[f"triangles_{k}"]) for k in range(count)
    )
    match str(arrays["kind"]):
        case "sphere":
            return Sphere(origin, surfaces[0] if surfaces else None)
        case "overlapping-spheres":
            return OverlappingSpheres(surfaces[0], origin)
        case "bem":
            conductivities = tuple(arrays["conductivities"].tolist())
            return Bem(surfaces, conductivities, origin, arrays["coil_keys"], arrays["weights"])
        case "plugin":
            return _rebuilt(json.loads(str(arrays["conductor"])), arrays)
        case kind:
            raise ValueError(f"its kind, {kind!r}, is unknown")


def _described(value: Any, arrays: dict[str, Any]) -> Any:
    """Any conductor, or a part of it, as JSON. Its arrays are added to `arrays`."""
    if type(value) in RECORD_TAGS:
        members = {each.name: getattr(value, each.name) for each in fields(value)}
        return {"tag": RECORD_TAGS[type(value)], **_described(members, arrays)}
    if isinstance(value, dict):
        return {"map": {key: _described(each, arrays) for key, each in value.items()}}
    if isinstance(value, tuple | list):
        return [_described(each, arrays) for each in value]
    if isinstance(value, np.ndarray):
        arrays[name := f"array_{len(arrays)}"] = value
        return {"array": name}
    if value is None or isinstance(value, np.generic | int | float | str):
        return value.item() if isinstance(value, np.generic) else value
    raise InputError(f"A .head file cannot hold {type(value).__name__}. Keep the model in a study.")


def _rebuilt(value: Any, arrays: dict[str, Any]) -> Any:
    match value:
        case {"tag": str(tag), "map": members}:
            if tag not in RECORD_TYPES:
                request("record", tag)
            if tag not in RECORD_TYPES:
                raise PluginError(f"The head model holds {tag!r} data. Install the plugin for it.")
            return RECORD_TYPES[tag](**_rebuilt({"map": members}, arrays))
        case {"map": members}:
            return {key: _rebuilt(each, arrays) for key, each in members.items()}
        case {"array": name}:
            return arrays[name]
        case list():
            return tuple(_rebuilt(each, arrays) for each in value)
    return value
