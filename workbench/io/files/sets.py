"""Everything that is read when one file or folder is opened, and its fingerprint."""

import hashlib
from contextlib import nullcontext, suppress
from pathlib import Path

from workbench.core.errors import FileError
from workbench.core.feedback import collecting_warnings, stage
from workbench.io.eeg.brainvision import header_of
from workbench.io.fif.kinds import FifKind
from workbench.io.fif.links import parts_of_trials
from workbench.io.fif.outline import RAW_BLOCKS, is_fif, outline
from workbench.io.fif.split_parts import fif_parts
from workbench.io.files.access import fingerprint, is_dicom, main_parts, reading
from workbench.io.files.digests import OF_LARGE, Stamp, stamp_of
from workbench.io.files.study_folders import STUDY_SIZE, study_digest, study_of
from workbench.io.formats import OWN_ENDINGS, plugin_reader
from workbench.io.results.estimates.stc import stc_names
from workbench.io.vendors import ctf
from workbench.io.vendors.companions import companions_of
from workbench.io.vendors.kinds import (
    artemis_samples,
    fil_samples,
    is_4d,
    is_kit,
    runs_of_4d,
    runs_of_artemis,
    runs_of_fil,
)

_BESIDE_CTF = ("*.hc", "*.eeg", "*.pos", "*.infods", *ctf.LISTS)
_split_recordings: dict[Path, dict[Path, Stamp | None]] = {}


def opened_as(path: Path) -> Path:
    """Return the path that is opened in place of `path`.

    A file of a CTF data set stands for its folder, as does a study's database.

    The header of an Artemis123 recording stands for its samples, as a FIL recording's tables do.
    BrainVision's samples and markers stand for their header.
    """
    if path.suffix.lower() in (".meg4", ".res4"):
        return path.parent
    return artemis_samples(path) or fil_samples(path) or header_of(path) or study_of(path) or path


def files_read(path: Path) -> list[Path]:
    """Return the plain files that reading `path` needs.

    All lie under the parent of `opened_as(path)`.
    """
    with reading(path, "a file"):
        return list(dict.fromkeys([*main_parts(opened_as(path)), *_others(opened_as(path))]))


def whole_fingerprint(path: Path) -> str:
    """Return "SIZE:DIGEST" of all of the file, with its split parts and companions.

    No name or place counts.

    Large files report progress, unless their digests are remembered.
    """
    return _whole(path, sampled=False)


def _whole(path: Path, sampled: bool, without_later_markers: bool = False) -> str:
    with reading(path, "a file"):
        if study := study_of(path):
            return f"{STUDY_SIZE}:{study_digest(study)}"
        others = [each for each in _others(opened_as(path)) if each.stat().st_size]
        if without_later_markers:
            others.remove(companions_of(path, "kit", {})["markers_after"])
        members, digests = [opened_as(path), *others], []
        for done, each in enumerate(members):
            share = stage(done / len(members), (done + 1) / len(members))
            with share if len(members) > 1 else nullcontext():
                digests.append(fingerprint(each, sampled))
        mark = OF_LARGE * any(each.startswith(OF_LARGE) for each in digests)
        joined = hashlib.sha256(" ".join(digests).encode()).hexdigest()[:32]
        return f"{size_of(path)}:{mark}{joined}"


def size_of(path: Path) -> str:
    """Return the first part of a whole fingerprint, which is far quicker to tell than the second.

    A pipe or a device has the size 0, so it is never opened in a search.
    """
    try:
        if study_of(path):
            return STUDY_SIZE
        if path.is_dir():
            return f"folder-{sum(part.stat().st_size for part in main_parts(path))}"
        return str(path.stat().st_size)
    except OSError:
        return ""


def size_within(whole: str) -> str:
    return whole.partition(":")[0]


def has_fingerprint(path: Path, expected: str) -> bool:
    """Return whether the file has the `expected` fingerprint.

    A large file is held to a fingerprint of release 1 as far as that goes: by its pieces.
    """
    with suppress(FileError):
        if size_of(path) != size_within(expected):
            return False
        sampled = OF_LARGE not in expected
        # A study may have read a KIT run without the markers that were measured after it.
        has_later = is_kit(path) and "markers_after" in companions_of(path, "kit", {})
        return any(_whole(path, sampled, each) == expected for each in sorted({False, has_later}))
    return False


def _others(path: Path) -> list[Path]:
    """What a reader finds by itself, beyond the main parts, in an order that no name affects."""
    if path.is_dir():
        if any(path.glob("*.res4")):
            return [part for each in _BESIDE_CTF for part in sorted(path.glob(each))]
        if runs := runs_of_artemis(path) or runs_of_fil(path):
            return _others(runs[0])
        runs = runs_of_4d(path)
        return list(companions_of(runs[0], "4d", {}).values()) if runs else []
    if header_of(path):
        return list(companions_of(path, "brainvision", {}).values())
    if is_kit(path):
        return list(companions_of(path, "kit", {}).values())
    if fil_samples(path):
        return list(companions_of(path, "fil", {}).values())
    if artemis_samples(path):
        return list(companions_of(path, "artemis", {}).values())
    if path.name.endswith(("-lh.stc", "-rh.stc")):
        return [each for each in stc_names(path)[:2] if each != path and each.is_file()]
    with suppress(FileError), reading(path, "a file"):  # Its reader will say what is wrong.
        if is_fif(path):
            return _later_parts(path)
        if is_4d(path) or _may_be_4d(path):
            return list(companions_of(path, "4d", {}).values())
    return []


def _later_parts(path: Path) -> list[Path]:
    """Opening them takes long, so those of a complete recording are known until one is touched."""
    known = _split_recordings.get(path)
    if known and all(stamp_of(file) == was for file, was in known.items()):
        return list(known)[1:]
    first, content = stamp_of(path), outline(path)
    if content.kind is FifKind.TRIALS:
        with collecting_warnings():
            return parts_of_trials(path)[1:]
    if not (content.next_part and content.blocks & RAW_BLOCKS):
        return []
    with collecting_warnings() as warnings:
        raws = fif_parts(path)
    # mne gives the names with links resolved, but looks for each part beside the one before.
    later = [
        beside if (beside := path.parent / Path(file).name).exists() else Path(file)
        for part, raw in raws.items()
        for file in (part, *raw.filenames[1:])
    ][1:]
    if not warnings:
        _split_recordings[path] = {path: first, **{file: stamp_of(file) for file in later}}
    return later


def _may_be_4d(path: Path) -> bool:
    """4D runs have no ending of their own, and any folder may hold a file named config."""
    is_companion = path.name in ("config", "hs_file")
    is_other = path.suffix.lower() in {*OWN_ENDINGS, ".dat", ".png", ".jpg", ".jpeg", ".surf"}
    has_config = (path.parent / "config").is_file()
    return has_config and not (is_companion or is_other or is_dicom(path) or plugin_reader(path))
