"""BrainVision recordings: a header (.vhdr), which names the samples and the markers."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Annotation
from workbench.core.data.recording import SEAM
from workbench.core.errors import FileError
from workbench.io.eeg.channel_types import kinds_by_label, set_kind

_ROLES = {"samples": "DataFile", "markers": "MarkerFile"}
_VOLT = 107


def header_of(path: Path) -> Path | None:
    """Return the header of the BrainVision recording that `path` is a file of, if any."""
    if path.suffix.lower() == ".vhdr":
        return path
    beside = path.with_suffix(".vhdr") if path.suffix.lower() in (".eeg", ".vmrk") else None
    return beside if beside and beside.is_file() else None


def files_named(header: Path) -> dict[str, Path]:
    """Return the files of the samples and the markers that exist, by role."""
    stored, found = header.read_bytes(), {}
    for role, key in _ROLES.items():
        if line := re.search(rf"^{key}=(.+)".encode(), stored, re.MULTILINE | re.IGNORECASE):
            names = (line[1].decode(code, "replace").strip() for code in ("utf-8", "cp1252"))
            files = [header.parent / name for name in names]
            # Renaming the three files leaves the old names in the header.
            files.append(header.with_suffix(files[0].suffix))
            if existing := [file for file in files if file.is_file()]:
                found[role] = existing[0]
    return found


def open_brainvision(path: Path) -> Any:
    """Open a BrainVision recording with mne, and return it."""
    import mne

    if "samples" not in (files := files_named(path)):
        raise FileError(
            f"{path} is only a header, and the samples that it names are not beside it. Copy its "
            ".eeg and .vmrk files too."
        )
    overrides = {"data_fname": str(files["samples"].absolute())}
    if "markers" in files:
        overrides["marker_fname"] = str(files["markers"].absolute())
    raw = mne.io.read_raw_brainvision(path, eog=(), overrides=overrides, verbose="error")
    channels = raw.info["chs"]
    kinds = kinds_by_label(raw.ch_names, [each["unit"] == _VOLT for each in channels])
    for channel, kind in zip(channels, kinds, strict=True):
        set_kind(channel, "misc" if kind == "stim" else kind)
    _forget_landmarks(raw.info)
    return raw


def _forget_landmarks(info: Any) -> None:
    """mne makes some up for the header's coordinates. A cap's ideal sphere is dropped too."""
    with info._unlock():
        info["dig"] = None
    radii = np.linalg.norm([each["loc"][:3] for each in info["chs"]], axis=1)
    known = radii[radii > 0]
    if len(known) and known.std() < 0.005 * known.mean():
        for channel in info["chs"]:
            channel["loc"][:] = np.nan


def with_seams(annotations: tuple[Annotation, ...]) -> tuple[Annotation, ...]:
    """Return the markers with a seam where the recording was resumed."""
    return tuple(
        replace(mark, label=SEAM, duration=0.0) if mark.label.startswith("New Segment") else mark
        for mark in annotations
        if mark.onset > 0 or not mark.label.startswith("New Segment")
    )
