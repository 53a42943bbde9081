"""Opening each vendor's recording with mne, with the checks that mne leaves out."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from workbench.core.feedback import note
from workbench.io.eeg.brainvision import open_brainvision
from workbench.io.eeg.edf import open_edf
from workbench.io.fif.links import linked_raw
from workbench.io.fif.outline import outline
from workbench.io.files.access import MNE_LOCK, reading
from workbench.io.files.mne_warnings import CROPPED, OMITTED, listening, tell
from workbench.io.vendors.artemis import open_artemis
from workbench.io.vendors.bti import open_4d
from workbench.io.vendors.ctf import bad_channels, open_ctf
from workbench.io.vendors.fil import open_fil
from workbench.io.vendors.kit import open_kit

TITLES = {
    "fif": "a FIF recording",
    "ctf": "CTF data",
    "4d": "4D data",
    "kit": "KIT data",
    "edf": "EDF or BDF data",
    "brainvision": "BrainVision data",
    "artemis": "Artemis123 data",
    "fil": "FIL data",
}
_ANNOTATIONS_BLOCK = 3810


def open_raw(vendor: str, path: Path, companions: dict[str, Path]) -> Any:
    """Open a recording with mne, and return it.

    Its warnings wait for `tell_warnings`: a file may be opened only to see whether it is a missing
    part, or once more to read its samples.
    """
    with MNE_LOCK, reading(path, TITLES[vendor]), listening() as heard:
        raw = _opened(vendor, path, companions)
    vars(raw)["_heard"] = heard
    return raw


def _opened(vendor: str, path: Path, companions: dict[str, Path]) -> Any:
    if vendor == "fif":
        return linked_raw()(path, allow_maxshield="yes", on_split_missing="ignore", verbose="error")
    if vendor in ("edf", "brainvision"):
        return open_edf(path) if vendor == "edf" else open_brainvision(path)
    if vendor == "fil":
        return open_fil(path, companions)
    if vendor == "4d":
        return open_4d(path, companions)
    return {"ctf": open_ctf, "kit": open_kit, "artemis": open_artemis}[vendor](path)


def tell_warnings(vendor: str, raws: Sequence[Any]) -> None:
    """Pass on what mne warned of when it opened the parts of a recording, and what it dropped."""
    heard = (message for raw in raws for message in vars(raw).get("_heard", ()))
    tell(each for each in heard if not re.match(f"{CROPPED}|{OMITTED}", each))
    # Each part of a split recording has all its annotations, so they are counted once.
    if vendor == "fif" and len(raws) == 1:
        _tell_of_lost_annotations(raws[0])


def _tell_of_lost_annotations(raw: Any) -> None:
    """mne fits a FIF file's annotations to its samples without a word."""
    import mne

    if _ANNOTATIONS_BLOCK not in outline(path := Path(raw.filenames[0])).blocks:
        return
    with listening():
        file, tree, _ = mne._fiff.open.fiff_open(path, verbose="error")
        with file:  # `read_annotations` would go by the file's ending.
            found = mne.annotations._read_annotations_fif(file, tree)
    stored, kept = (
        [mark["duration"] for mark in marks or () if mark["description"] != "BAD_ACQ_SKIP"]
        for marks in (found, raw.annotations)
    )
    # In single precision, a span that ends with the recording may seem to end after it.
    slack = (1.5 + 1e-6 * raw.last_samp) / raw.info["sfreq"]
    if len(kept) < len(stored):
        note(
            f"Annotations that lie outside the recording were left out ({len(stored) - len(kept)})."
        )
    elif (lost := sum(stored) - sum(kept)) > slack:
        note(f"Annotations that reach beyond the recording were cut back to it, by {lost:.3g} s.")


def listed_bads(vendor: str, path: Path) -> list[str]:
    """Return the bad channels in any spelling, of which mne takes only the exact ones."""
    return outline(path).bads if vendor == "fif" else bad_channels(path) if vendor == "ctf" else []
