"""The files of a split FIF recording."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from workbench.core.data.recording import SEAM
from workbench.core.errors import FileError
from workbench.core.feedback import warn
from workbench.io.fif.kinds import FifKind
from workbench.io.fif.links import SplitPart
from workbench.io.fif.outline import is_fif, outline, part_name
from workbench.io.files.access import reading
from workbench.io.vendors.opening import TITLES, open_raw


def fif_parts(path: Path) -> dict[Path, Any]:
    """Open a recording with its split parts, finding those that were renamed."""
    if previous := outline(path).previous_part:
        name = first.name if (first := first_part(path)) else previous
        warn(f"This is a later part of a split recording. Open {name} to get all of it.")
    parts = {path: open_raw("fif", path, {})}
    while True:
        raw = list(parts.values())[-1]
        _mark_losses(raw)
        last = SplitPart(outline(Path(raw.filenames[-1])), raw)
        if not (wanted := last.content.next_part):
            return parts
        used = {Path(file).resolve() for each in parts.values() for file in each.filenames}
        found = _continuation(path, last, wanted, used)
        if not found:
            warn(f"The recording is incomplete: its next part, {wanted}, is missing.")
            return parts
        parts.update(found)


def _mark_losses(raw: Any) -> None:
    """Put a seam wherever a part begins later than the one before it ends."""
    for file, lost in zip(raw.filenames[1:], raw.lost, strict=True):
        if lost:
            start = raw.n_times - open_raw("fif", Path(file), {}).n_times
            raw.annotations.append(raw.first_time + start / raw.info["sfreq"], 0.0, SEAM)
            warn(f"{lost} samples are missing before the part {Path(file).name}; a seam marks it.")


def first_part(path: Path) -> Path | None:
    """Return the file beside a later part with which its recording begins, if there is just one."""
    later = SplitPart(outline(path), open_raw("fif", path, {}))
    fitting = [
        file
        for file, part in _parts_beside(path, first=True)
        if _is_alike(part, later) and (_is_dated(part) or _is_named_alike(file, path))
    ]
    fitting = [each for each in fitting if _is_named_alike(each, path)] or fitting
    return fitting[0] if len(fitting) == 1 else None


def _parts_beside(path: Path, first: bool) -> Iterator[tuple[Path, SplitPart]]:
    """The `first` parts of split recordings in the same folder, or else the later ones."""
    for file in sorted(path.parent.glob("*.[fF][iI][fF]*")):
        try:
            with reading(file, TITLES["fif"]):
                content = outline(file) if is_fif(file) else None
            if not content or content.kind is not FifKind.RECORDING:
                continue
            is_first = content.next_part and not content.previous_part
            if is_first if first else content.previous_part:
                yield file, SplitPart(content, open_raw("fif", file, {}))
        except FileError:
            continue


def _is_alike(one: SplitPart, other: SplitPart) -> bool:
    """A filtered copy, or one after SSS, has the same channels and date as its original."""

    def marks(info: Any) -> list[Any]:
        plain = ("ch_names", "sfreq", "meas_date", "highpass", "lowpass")
        applied = [each["desc"] for each in info["projs"] if each["active"]]
        return [*(info[key] for key in plain), applied, len(info["proc_history"])]

    return marks(one.raw.info) == marks(other.raw.info)


def _is_dated(part: SplitPart) -> bool:
    return part.raw.info["meas_date"] is not None


def _is_named_alike(one: Path, other: Path) -> bool:
    """Whether the names differ in nothing but the parts' numbers."""
    names = (part_name(each.name, 0).replace("_split-01", "") for each in (one, other))
    return len(set(names)) == 1


def _continuation(first: Path, last: SplitPart, wanted: str, used: set[Path]) -> dict[Path, Any]:
    """The one file beside `first` that goes on where `last` stops, which calls it `wanted`."""
    found, names = {}, (wanted, first.stem.removesuffix(".fif"), Path(last.raw.filenames[0]).stem)
    for file, part in _parts_beside(first, first=False):
        if file.resolve() in used or not _is_alike(part, last):
            continue
        # Without a date, any recording of equal length would seem to fit.
        is_named = _is_named_alike(file, first)
        is_known = _is_dated(last) or is_named or file.name.startswith(names)
        starts_anew = part.raw.first_samp == 0 and is_named and part.is_numbered_after(last)
        if is_known and (part.follows_on(last) or starts_anew):
            found[file] = part.raw
    found = {file: raw for file, raw in found.items() if _is_named_alike(file, first)} or found
    return found if len(found) == 1 else {}
