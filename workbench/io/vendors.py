"""Opening each vendor's recording with mne, with the checks that mne leaves out."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.errors import FileError
from workbench.core.feedback import warn
from workbench.io.ctf import bad_channels, open_ctf
from workbench.io.fif_outline import RAW_BLOCKS, is_fif, outline
from workbench.io.files import MNE_LOCK, cut_short, reading
from workbench.io.scratch import scratch_folder

TITLES = {"fif": "a FIF recording", "ctf": "CTF data", "4d": "4D data", "kit": "KIT data"}


def open_raw(vendor: str, path: Path, companions: dict[str, Path]) -> Any:
    import mne

    with MNE_LOCK, reading(path, TITLES[vendor]):
        if vendor == "fif":
            return mne.io.read_raw_fif(
                path, allow_maxshield="yes", on_split_missing="ignore", verbose="error"
            )
        if vendor == "ctf":
            return open_ctf(path)
        if vendor == "4d":
            config, shape = companions["config"], companions.get("head_shape")
            return mne.io.read_raw_bti(path, config, shape, verbose="error")
        with scratch_folder() as scratch:
            points, shape = (
                _named_by_content(companions[role], Path(scratch, name)) if companions else None
                for role, name in [("head_points", "points.elp"), ("head_shape", "shape.hsp")]
            )
            markers = companions.get("markers")
            raw = mne.io.read_raw_kit(path, markers, points, shape, verbose="error")
        _check_kit_is_whole(path)
        return raw


def listed_bads(vendor: str, path: Path) -> list[str]:
    """The bad channels in any spelling, of which mne takes only the exact ones."""
    return outline(path).bads if vendor == "fif" else bad_channels(path) if vendor == "ctf" else []


def _named_by_content(digitised: Path, isotrak: Path) -> Path:
    """mne tells Isotrak files (m) from plain lists (mm) by their endings, which BIDS replaces."""
    if digitised.suffix == ".mat":
        return digitised
    with reading(digitised, "digitised points"):
        is_isotrak = b"%F" in digitised.read_bytes()
        return Path(
            shutil.copyfile(digitised, isotrak if is_isotrak else isotrak.with_suffix(".txt"))
        )


def _check_kit_is_whole(path: Path) -> None:
    """mne reads zeros beyond the end of a KIT file. Its directory says where each section ends."""
    entry = np.dtype([("offset", "<u4"), ("size", "<u4"), ("room", "<u4"), ("count", "<u4")])
    entries = np.fromfile(path, entry, np.fromfile(path, entry, 1)["count"][0])
    ends = (offset + size * count for offset, size, _, count in entries.tolist() if count)
    if max(ends) > path.stat().st_size:
        raise cut_short(path)


def fif_parts(path: Path) -> dict[Path, Any]:
    """Open a recording with its split parts, finding those that were renamed."""
    if previous := outline(path).previous_part:
        warn(f"This is a later part of a split recording. Open {previous} to get all of it.")
    parts = {path: open_raw("fif", path, {})}
    while True:
        raw = list(parts.values())[-1]
        _check_parts_belong(raw)
        wanted = [outline(Path(file)) for file in raw.filenames][-1].next_part
        if not wanted:
            return parts
        found = _continuation(path, raw, wanted)
        if not found:
            warn(f"The recording is incomplete: its next part, {wanted}, is missing.")
            return parts
        parts.update(found)


def _check_parts_belong(raw: Any) -> None:
    """mne follows the stored name of the next part, which another recording's may have taken."""
    for file in map(Path, raw.filenames[1:]):
        rest = open_raw("fif", file, {})
        # Some programs number each part's samples from 0, and some date each part anew.
        follows_on = rest.last_samp == raw.last_samp
        is_dated_alike = rest.info["meas_date"] == raw.info["meas_date"]
        if not (outline(file).previous_part or follows_on) or not (follows_on or is_dated_alike):
            raise FileError(
                f"{file} has the name of the next part of {Path(raw.filenames[0]).name}, but is of "
                "another recording. Move it away, and put the right part beside the first."
            )


def _continuation(first: Path, raw: Any, wanted: str) -> dict[Path, Any]:
    """The one file beside `first` that goes on where `raw` stops, which `raw` calls `wanted`."""
    found = {}
    for candidate in sorted(first.parent.glob("*.[fF][iI][fF]*")):
        try:
            with reading(candidate, TITLES["fif"]):
                content = outline(candidate) if is_fif(candidate) else None
            if not (content and content.previous_part and content.blocks & RAW_BLOCKS):
                continue
            other = open_raw("fif", candidate, {})
        except FileError:
            continue
        same = all(other.info[key] == raw.info[key] for key in ("ch_names", "sfreq", "meas_date"))
        # Without a date, any recording of equal length would seem to fit.
        names = wanted, first.stem.removesuffix(".fif"), Path(raw.filenames[0]).stem
        known = raw.info["meas_date"] or candidate.name.startswith(names)
        if same and known and other.first_samp == raw.last_samp + 1:
            found[candidate] = other
    return found if len(found) == 1 else {}
