"""The MEG recordings of a BIDS data set, each with what its sidecars say of it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from workbench.core.errors import FileError, InputError, WorkbenchError, listing, unknown
from workbench.core.feedback import collecting_warnings, tracked, warn
from workbench.io.bids import sidecars
from workbench.io.bids.sidecars import entities_of, inherited
from workbench.io.files.access import MNE_LOCK, reading

FILTERS = ("subject", "session", "task", "acquisition", "run", "processing")
_PREFIXES = ("sub", "ses", "task", "acq", "run", "proc")
_ENDINGS = tuple(
    f"_meg{end}" for end in (".fif", ".fif.gz", ".ds", ".sqd", ".con", ".pdf", ".bin", "")
)


@dataclass(frozen=True)
class BidsCase:
    """The fields of a `Case`. If `failure` is set, it says why this recording cannot be used."""

    name: str
    recording: Path
    files: dict[str, Path] = field(default_factory=dict)
    decisions: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    failure: str = ""


def is_bids(path: Path) -> bool:
    """Return whether `path` is the root folder of a BIDS data set."""
    return (path / "dataset_description.json").is_file()


def bids_cases(
    root: Path, filters: Mapping[str, str | Sequence[str]] | None = None
) -> list[BidsCase]:
    """Return every measurement of a subject, by name.

    `filters` keep some, as `{"task": ["tones"]}`.
    """
    root = Path(os.path.abspath(root))
    if not is_bids(root):
        raise FileError(f"{root} is no BIDS data set: it lacks dataset_description.json.")
    found = {path: entities_of(path) for path in _recordings(root)}
    found = {path: each for path, each in found.items() if not _is_companion(each)}
    if not found:
        raise FileError(f"{root} holds no MEG recording of a subject, as sub-*/meg/*_meg.fif.")
    for key, wanted in (filters or {}).items():
        found = _filtered(found, key, [wanted] if isinstance(wanted, str) else wanted)
    firsts: dict[str, Path] = {}
    for path in sorted(found, key=lambda each: _plain(found[each].get("split", "")).zfill(9)):
        firsts.setdefault(_name(path), path)
    return [_case(root, name, firsts[name]) for name in tracked(sorted(firsts))]


def _recordings(root: Path) -> list[Path]:
    paths = [*root.glob("sub-*/meg/sub-*"), *root.glob("sub-*/ses-*/meg/sub-*")]
    return sorted(path for path in paths if path.name.endswith(_ENDINGS))


def _name(path: Path) -> str:
    parts = path.name.rpartition("_meg")[0].split("_")
    return "_".join(part for part in parts if not part.startswith("split-"))


def _is_companion(entities: dict[str, str]) -> bool:
    return (
        entities.get("subject") == "emptyroom"
        or entities.get("task") == "noise"
        or entities.get("acquisition") in ("calibration", "crosstalk")
    )


def _plain(label: str) -> str:
    return label.lstrip("0") or label[:1]


def _filtered(
    found: dict[Path, dict[str, str]], key: str, wanted: Sequence[str]
) -> dict[Path, dict[str, str]]:
    key = dict(zip(_PREFIXES, FILTERS, strict=True)).get(key, key)
    if key not in FILTERS:
        raise unknown("BIDS filter", key, FILTERS)
    present = sorted({each[key] for each in found.values() if key in each})
    kept: set[str] = set()
    for text in wanted:
        label = text.removeprefix(f"{_PREFIXES[FILTERS.index(key)]}-")
        alike = [each for each in present if _plain(each) == _plain(label)]
        if not alike:
            raise InputError(
                f"No recording has the {key} {label!r}. There are: {listing(present) or 'none'}."
            )
        kept.update([label] if label in alike else alike)
    return {path: each for path, each in found.items() if not wanted or each.get(key) in kept}


def _case(root: Path, name: str, path: Path) -> BidsCase:
    files: dict[str, Path] = {}
    decisions: dict[str, dict[str, Any]] = {}
    with collecting_warnings() as warnings:
        try:
            with reading(path, "a BIDS recording"):
                if _plain(entities_of(path).get("split", "1")) not in ("0", "1"):
                    raise FileError(f"The first part of {path} is missing. Put it back.")
                files |= _measurement_files(root, path)
                if marks := sidecars.channel_marks(root, path):
                    decisions["mark-bad"] = marks
                t1, subject = _t1(root, path), _freesurfer_subject(root, path)
                if anatomy := subject or t1:
                    files["anatomy"] = anatomy
                session = entities_of(path).get("session")
                if t1 and (places := sidecars.landmarks(root, t1, subject, session)):
                    decisions["coregister"] = places
        except WorkbenchError as error:
            return BidsCase(name, path, failure=str(error))
    return BidsCase(name, path, files, decisions, tuple(warnings))


def _measurement_files(root: Path, path: Path) -> dict[str, Path]:
    files = {
        "events": next(iter(inherited(root, path, "events.tsv")), None),
        "empty_room": _empty_room(root, path),
    }
    with MNE_LOCK:
        from mne_bids import BIDSPath

    entities = entities_of(path)
    for session in (None, entities.get("session")):
        own = BIDSPath(entities["subject"], session, root=root, datatype="meg", check=False)
        files["calibration"] = own.meg_calibration_fpath or files.get("calibration")
        files["cross_talk"] = own.meg_crosstalk_fpath or files.get("cross_talk")
    return {role: file for role, file in files.items() if file}


def _empty_room(root: Path, path: Path) -> Path | None:
    """The one that the sidecar names, or else the only one beside the recording."""
    named = sidecars.metadata(root, path, "meg.json").get("AssociatedEmptyRoom")
    named = named[0] if isinstance(named, list) and named else named
    if not named or named == "n/a":
        beside = sorted(path.parent.glob("*_task-noise*_meg*"))
        beside = [each for each in beside if each.name.endswith(_ENDINGS)]
        return beside[0] if len(set(map(_name, beside))) == 1 else None
    file = Path(os.path.normpath(root / str(named).removeprefix("bids::").lstrip("/")))
    if file.is_relative_to(root) and file.exists():
        return file
    warn(f"The empty room {named} is not in the data set.")
    return None


def _t1(root: Path, path: Path) -> Path | None:
    """Of the same session if there is one; of several, the first that has landmarks."""
    subject = root / path.relative_to(root).parts[0]
    for folder, within in ((path.parent.parent, ""), (subject, ""), (subject, "ses-*/")):
        found = sorted(folder.glob(f"{within}anat/sub-*_T1w.nii*"))
        if found := [each for each in found if each.name.endswith((".nii", ".nii.gz"))]:
            marked = (
                e for e in found if sidecars.LANDMARKS in sidecars.metadata(root, e, "T1w.json")
            )
            chosen = next(marked, found[0])
            if len(found) > 1:
                warn(f"{subject.name} has {len(found)} T1 images. {chosen.name} was used.")
            return chosen
    return None


def _freesurfer_subject(root: Path, path: Path) -> Path | None:
    name, folder = path.relative_to(root).parts[0], root / "derivatives" / "freesurfer"
    places = folder / "subjects" / name, folder / name
    return next((each for each in places if (each / "mri" / "T1.mgz").is_file()), None)
