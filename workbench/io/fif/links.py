"""Whether one FIF file goes on where another stops.

mne takes whichever file has the stored name of the next part, even if the parts were swapped, and
never returns from parts that name each other.
"""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from workbench.core.errors import FileError
from workbench.core.feedback import warn
from workbench.io.fif.kinds import FifKind
from workbench.io.fif.outline import FifOutline, holds, outline, part_name


class SplitPart(NamedTuple):
    """One file's outline, and its `raw` as mne opened it."""

    content: FifOutline
    raw: Any

    def follows_on(self, before: "SplitPart") -> bool:
        return bool(self.raw.first_samp == before.raw.last_samp + 1)

    def is_numbered_after(self, before: "SplitPart") -> bool | None:
        """Return whether this part's number follows that of `before`; None unless both have one."""
        previous, own = self.content.previous_number, before.content.next_number
        return None if previous is None or own is None else previous + 1 == own

    def is_dated_like(self, other: "SplitPart") -> bool:
        return bool(self.raw.info["meas_date"] == other.raw.info["meas_date"])


def _is_next(part: SplitPart, before: SplitPart, path: Path, before_path: Path) -> bool:
    """False for another part of the same recording. Raises for another recording's file."""
    # Some programs number each part's samples from 0, and some date each part anew.
    if part.follows_on(before):
        return True
    is_split = part.content.previous_part or before.content.previous_part
    if not (is_split and part.is_dated_like(before)):
        raise FileError(
            f"{path} has the name of the next part of {before_path.name}, but is of another "
            "recording. Move it away, and put the right part beside the first."
        )
    numbered = part.is_numbered_after(before)
    starts_anew = part.raw.first_samp in (0, before.raw.first_samp)
    return bool(part.content.previous_part) and (starts_anew if numbered is None else numbered)


@cache
def linked_raw() -> Any:
    """Return mne's class of FIF recordings, which stops before a part that is out of its place.

    Its `lost` has the number of samples that are missing after each file but the last.
    """
    import mne

    class Raw(mne.io.Raw):
        lost: tuple[int, ...] = ()

        def _read_raw_file(self, name: Any, *options: Any, **named: Any) -> Any:
            read, path = super()._read_raw_file, Path(name)
            seen = self._parts_seen = getattr(self, "_parts_seen", {})
            content, opened = seen.get(path) or (outline(path), read(name, *options, **named))
            seen[path] = None
            raw, following, buffer_seconds = opened
            if following and Path(following).exists():
                ahead = outline(following := Path(following))
                if following in seen or ahead.kind is not FifKind.RECORDING:
                    return raw, None, buffer_seconds
                seen[following] = ahead, read(following, *options, **named)
                part = SplitPart(ahead, seen[following][1][0])
                if not _is_next(part, SplitPart(content, raw), following, path):
                    return raw, None, buffer_seconds
                self.lost += (max(int(part.raw.first_samp - raw.last_samp - 1), 0),)
            return raw, following, buffer_seconds

    return Raw


def parts_of_trials(path: Path) -> list[Path]:
    """Return the files of trials that were split, which mne finds by their stored names alone."""
    parts, content = [path], outline(path)
    if (number := content.next_number or 0) > 1:
        warn("This is a later part of split trials. Open the first to get all of them.")
    while content.next_part:
        parts.append(following := path.parent / content.next_part)
        if not following.is_file():
            raise FileError(
                f"The trials of {path} are incomplete: their next part, {following.name}, is "
                "missing. Put it beside the first, under that name."
            )
        content, number = outline(following), number + 1
        in_place = content.next_number in (None, number) and following not in parts[:-1]
        if content.kind is not FifKind.TRIALS or not in_place:
            raise FileError(
                f"{following} has the name of the next part of {path.name}, but is not."
            )
    beyond = path.with_name(part_name(path.name, len(parts)))
    is_left_out = len(parts) > 1 and beyond not in parts and holds(beyond, FifKind.TRIALS)
    if is_left_out and 0 < (outline(beyond).next_number or 0) <= len(parts):
        raise FileError(f"The parts of {path} are out of order. Give them their own names again.")
    return parts
