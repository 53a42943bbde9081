"""The other files that 4D and KIT recordings need, under the vendors' names or those of BIDS."""

import re
from pathlib import Path

from workbench.core.errors import FileError

KIT_ROLES = ("markers", "head_points", "head_shape")
_MARKER_ENDINGS = (".sqd", ".mrk")


def companions_of(path: Path, vendor: str, given: dict[str, Path]) -> dict[str, Path]:
    """By role: those that are `given`, and the rest from beside the recording."""
    if vendor == "4d":
        beside = {"config": path.parent / "config", "head_shape": path.parent / "hs_file"}
        return {role: file for role, file in beside.items() if file.is_file()} | given
    if vendor != "kit":
        return {}
    names = {
        "markers": (f"{path.stem}_mrk.sqd", f"{path.stem}.mrk"),
        "head_points": (f"{path.stem}.elp",),
        "head_shape": (f"{path.stem}.hsp",),
    }
    own = {
        role: path.with_name(name)
        for role in KIT_ROLES
        for name in names[role]
        if path.with_name(name).is_file()
    }
    found = _in_bids(path) | own | given
    is_whole = found.keys() >= {*KIT_ROLES}
    if given and not is_whole:
        raise FileError("A KIT head position needs the markers, head points and head shape files.")
    return found if is_whole else {}


def _entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", path.name))


def _in_bids(path: Path) -> dict[str, Path]:
    own = _entities(path)
    if "sub" not in own or not path.stem.endswith("_meg"):
        return {}
    found = {}
    # A marker file names its run within acq, and says there if it came before or after.
    run = f"run{own.get('run')}"
    wanted = {
        "markers": (f"{run}pre", run, f"{run}post", "pre", own.get("acq", ""), "", "post"),
        "head_points": ("elp",),
        "head_shape": ("hsp",),
    }
    for role, labels in wanted.items():
        suited = []
        for file in path.parent.glob(
            "sub-*_markers.*" if role == "markers" else "sub-*_headshape.*"
        ):
            entities = _entities(file)
            label = entities.pop("acq", "").lower()
            is_data = (
                file.suffix in _MARKER_ENDINGS if role == "markers" else file.suffix != ".json"
            )
            if is_data and label in labels and entities.items() <= own.items():
                suited.append((-len(entities), labels.index(label), file))
        if suited:
            found[role] = min(suited)[-1]
    return found
