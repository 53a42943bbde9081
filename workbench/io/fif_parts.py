"""The files of a split FIF recording."""

from pathlib import Path
from typing import Any

from workbench.core.errors import FileError
from workbench.core.feedback import warn
from workbench.io.fif_outline import RAW_BLOCKS, is_fif, outline
from workbench.io.files import reading
from workbench.io.vendors import TITLES, open_raw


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
