"""The other files that 4D, KIT, Artemis123 and FIL recordings need, by their usual names."""

import re
from pathlib import Path

from workbench.core.errors import FileError
from workbench.core.feedback import warn
from workbench.io.eeg.brainvision import files_named
from workbench.io.vendors.kinds import FIL_ENDINGS, runs_of_artemis

KIT_ROLES = ("markers", "head_points", "head_shape")
_MARKER_ENDINGS = (".sqd", ".mrk")


def companions_of(path: Path, vendor: str, given: dict[str, Path]) -> dict[str, Path]:
    """Return the recording's companion files by role: those `given`, and the rest beside it."""
    if vendor == "4d":
        return _of_4d(path) | given
    if vendor == "brainvision":
        return files_named(path)
    if vendor == "artemis":
        return _of_artemis(path) | given
    if vendor == "fil":
        return _of_fil(path)
    if vendor != "kit":
        return {}
    found = _of_kit(path)
    if "markers" in given:
        found.pop("markers_after", None)
    found |= given
    is_whole = found.keys() >= {*KIT_ROLES}
    if given and not is_whole:
        raise FileError("A KIT head position needs the markers, head points and head shape files.")
    return found if is_whole else {}


def tell_of_unused(path: Path) -> None:
    """Warn if some of a KIT run's companions lie beside it, but not all."""
    found = _of_kit(path)
    if found and (missing := [role.replace("_", " ") for role in KIT_ROLES if role not in found]):
        warn(
            f"The files for the head position are not used, since none was found for the "
            f"{' or '.join(missing)}. Give the markers, head points and head shape."
        )


def _existing(path: Path, names: dict[str, tuple[str, ...]]) -> dict[str, Path]:
    """For each role, the last of its `names` that is a file beside `path`."""
    beside = ((role, path.with_name(name)) for role in names for name in names[role])
    return {role: file for role, file in beside if file != path and file.is_file()}


def _of_4d(path: Path) -> dict[str, Path]:
    """4D calls a run a PDF, so that x_pdf may have x_config and x_hs."""
    config, shape = (path.name.replace("pdf", word) for word in ("config", "hs"))
    return _existing(path, {"config": ("config", config), "head_shape": ("hs_file", shape)})


def _of_artemis(path: Path) -> dict[str, Path]:
    """Among several runs or digitisations, only the name can tell whose a .pos file is."""
    others = [each.name for each in path.parent.glob("[!.]*.pos")]
    lone = others if len(others) == len(runs_of_artemis(path.parent)) == 1 else []
    names = {"header": (f"{path.stem}.txt",), "head_shape": (*lone, f"{path.stem}.pos")}
    return _existing(path, names)


def _of_fil(path: Path) -> dict[str, Path]:
    """In BIDS, the runs of a session may share a file whose name leaves out their task and run."""
    stem, own, names = path.name.removesuffix("_meg.bin"), _entities(path).items(), {}
    for role, ending in FIL_ENDINGS.items():
        shared = [e.name for e in path.parent.glob(f"sub-*{ending}") if _entities(e).items() <= own]
        names[role] = (*sorted(shared, key=len), stem + ending)
    return _existing(path, names)


def _of_kit(path: Path) -> dict[str, Path]:
    stem = path.stem

    def markers(when: str) -> tuple[str, ...]:
        return f"{stem}_mrk_{when}.sqd", f"{stem}_{when}.mrk", f"{stem}-{when}.mrk"

    names = {
        "markers": (*markers("pre"), f"{stem}_mrk.sqd", f"{stem}.mrk"),
        "markers_after": markers("post"),
        "head_points": (f"{stem}.elp",),
        "head_shape": (f"{stem}.hsp",),
    }
    found = _in_bids(path) | _existing(path, names)
    after = found.pop("markers_after", None)
    if after and found.setdefault("markers", after) != after:
        found["markers_after"] = after
    return found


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
        "markers_after": (f"{run}post", "post"),
        "head_points": ("elp",),
        "head_shape": ("hsp",),
    }
    for role, labels in wanted.items():
        suited = []
        for file in path.parent.glob(
            "sub-*_markers.*" if "markers" in role else "sub-*_headshape.*"
        ):
            entities = _entities(file)
            label = entities.pop("acq", "").lower()
            is_data = (
                file.suffix in _MARKER_ENDINGS if "markers" in role else file.suffix != ".json"
            )
            if is_data and label in labels and entities.items() <= own.items():
                suited.append((-len(entities), labels.index(label), file))
        if suited:
            found[role] = min(suited)[-1]
    return found
