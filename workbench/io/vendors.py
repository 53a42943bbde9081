"""Opening each vendor's recording with mne, with the checks that mne leaves out."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from workbench.io.ctf import bad_channels, open_ctf
from workbench.io.fif_links import linked_raw
from workbench.io.fif_outline import outline
from workbench.io.files import MNE_LOCK, cut_short, reading

TITLES = {"fif": "a FIF recording", "ctf": "CTF data", "4d": "4D data", "kit": "KIT data"}


def open_raw(vendor: str, path: Path, companions: dict[str, Path]) -> Any:
    import mne

    with MNE_LOCK, reading(path, TITLES[vendor]):
        if vendor == "fif":
            return linked_raw()(
                path, allow_maxshield="yes", on_split_missing="ignore", verbose="error"
            )
        if vendor == "ctf":
            return open_ctf(path)
        if vendor == "4d":
            config, shape = companions["config"], companions.get("head_shape")
            return mne.io.read_raw_bti(path, config, shape, verbose="error")
        with tempfile.TemporaryDirectory() as scratch:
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
