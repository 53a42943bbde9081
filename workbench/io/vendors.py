"""Opening each vendor's recording with mne, with the checks that mne leaves out."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from workbench.io.artemis import open_artemis
from workbench.io.bti import open_4d
from workbench.io.ctf import bad_channels, open_ctf
from workbench.io.fif_outline import outline
from workbench.io.files import MNE_LOCK, reading
from workbench.io.kit import open_kit
from workbench.io.mne_warnings import CROPPED, OMITTED, listening, tell

TITLES = {
    "fif": "a FIF recording",
    "ctf": "CTF data",
    "4d": "4D data",
    "kit": "KIT data",
    "artemis": "Artemis123 data",
}


def open_raw(vendor: str, path: Path, companions: dict[str, Path]) -> Any:
    """mne's recording. Its warnings wait for `tell_warnings`: a file may be opened only to see
    whether it is a missing part, or once more to read its samples."""
    with MNE_LOCK, reading(path, TITLES[vendor]), listening() as heard:
        raw = _opened(vendor, path, companions)
    vars(raw)["_heard"] = heard
    return raw


def _opened(vendor: str, path: Path, companions: dict[str, Path]) -> Any:
    import mne

    if vendor == "fif":
        return mne.io.read_raw_fif(
            path, allow_maxshield="yes", on_split_missing="ignore", verbose="error"
        )
    if vendor == "4d":
        return open_4d(path, companions)
    return {"ctf": open_ctf, "kit": open_kit, "artemis": open_artemis}[vendor](path)


def tell_warnings(vendor: str, raws: Sequence[Any]) -> None:
    """Pass on what mne warned of when it opened the parts of a recording."""
    heard = [message for raw in raws for message in vars(raw).get("_heard", ())]
    # CTF's lists are read by us, and each part of a split recording has all its annotations.
    if vendor != "fif" or len(raws) > 1:
        heard = [each for each in heard if not re.match(f"{CROPPED}|{OMITTED}", each)]
    elif any(re.match(CROPPED, each) for each in heard) and not _lost_a_sample(raws[0]):
        heard = [each for each in heard if not re.match(CROPPED, each)]
    tell(heard)


def _lost_a_sample(raw: Any) -> bool:
    """In single precision, a span that ends with the recording may seem to end after it."""
    import mne

    with listening():
        stored = mne.read_annotations(raw.filenames[0]).duration.sum()
    slack = 1.5 / raw.info["sfreq"] + 1e-6 * raw.last_samp / raw.info["sfreq"]
    return bool(stored - raw.annotations.duration.sum() > slack)


def listed_bads(vendor: str, path: Path) -> list[str]:
    """The bad channels in any spelling, of which mne takes only the exact ones."""
    return outline(path).bads if vendor == "fif" else bad_channels(path) if vendor == "ctf" else []
