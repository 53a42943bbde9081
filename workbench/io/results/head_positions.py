"""Head positions as MaxFilter's .pos text, and as a table of movement."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from workbench.core.data import Array, HeadPositions
from workbench.core.errors import FileError
from workbench.core.feedback import warn
from workbench.io.tables.numbers import number, tidied
from workbench.io.tables.reading import column_key
from workbench.io.tables.text import read_text
from workbench.io.tables.writing import write_table

_TITLES = ("Time", "q1", "q2", "q3", "q4", "q5", "q6", "g-value", "error", "velocity")
_FARTHEST = 0.5  # Metres. A larger translation is in another unit.
_PROBED_BYTES, _PROBED_LINES = 4096, 10


def _numbers(line: str) -> list[float] | None:
    """None for a line of words, such as the titles. A comma between cells needs no spaces."""
    cells = re.split(r"[\s;]+", tidied(line.replace('"', " ")).strip(" \t;,"))
    if len(cells) == 1 or cells[0].endswith(",") or cells[1] == ",":
        cells = re.split(r"[\s,]+", " ".join(cells))
    values = list(map(number, cells))
    return values if np.isfinite(values).sum() > len(values) / 2 else None


def _check_titles(path: Path, place: int, line: str) -> None:
    """The columns are read by their order, so titles must not say otherwise."""
    keys, usual = list(map(column_key, re.split(r"[\s;,]+", line))), list(map(column_key, _TITLES))
    named = [key for key in keys if key in usual]
    if len(named) >= 7 and (named != sorted(named, key=usual.index) or {"ms", "mm"} & {*keys}):
        raise FileError(
            f"{path}, line {place}: the columns must be {', '.join(_TITLES)}, in this order and "
            "in seconds and metres. Give MaxFilter's .pos file."
        )


def _rows(path: Path) -> tuple[Array, list[int]]:
    rows: list[list[float]] = []
    lines = []
    for place, line in enumerate(read_text(path).split("\n"), start=1):
        if not line.strip().strip(";,") or line.lstrip().startswith("#"):
            continue
        values = _numbers(line)
        if values is None and not rows:
            _check_titles(path, place, line)
            continue
        if values is None or len(values) != len(_TITLES) or not np.isfinite(values).all():
            raise FileError(
                f"{path}, line {place}: a head position is ten numbers ({', '.join(_TITLES)}). "
                "Mend the line, or give MaxFilter's .pos file; a digitiser's is not read."
            )
        rows.append(values)
        lines.append(place)
    return np.reshape(rows, (-1, len(_TITLES))), lines


def is_log(path: Path) -> bool:
    """Return whether the file begins as MaxFilter's head positions do. Its name may be any."""
    with path.open("rb") as file:
        start = file.read(_PROBED_BYTES)
    # Whatever the encoding, the titles and the numbers are in ASCII.
    text = start.replace(b"\0", b"").decode("ascii", "ignore")
    lines = [line for line in text.splitlines() if line.strip()]
    if any(
        re.search(r"\W+".join(_TITLES[1:7]), line, re.IGNORECASE) for line in lines[:_PROBED_LINES]
    ):
        return True
    whole = lines[:-1] if len(start) == _PROBED_BYTES else lines
    rows = [_numbers(line) for line in whole if not line.lstrip().startswith("#")]
    if not rows or any(row is None or len(row) != len(_TITLES) for row in rows):
        return False
    # Without titles, only the values tell it from any other ten columns.
    table = np.array(rows)
    poses, goodness = np.abs(table[:, 1:7]), table[:, 7]
    is_pose = (poses[:, :3] <= 1).all() and 0 < poses[:, 3:].max() <= _FARTHEST
    is_fit = (goodness <= 1).all() and goodness.max() > 0.5 and (table[:, 7:] >= 0).all()
    return bool(is_pose and is_fit and (np.diff(table[:, 0]) > 0).all())


def read_pos(path: Path) -> HeadPositions:
    """Read MaxFilter's head positions.

    Times stay on the acquisition's clock. A row without a pose starts a gap.
    """
    from scipy.spatial.transform import Rotation

    rows, lines = _rows(path)
    squares = (rows[:, 1:4].clip(-2, 2) ** 2).sum(axis=1)
    faults = {
        "q1 to q3 are not part of a unit quaternion": squares > 1.001,
        "q4 to q6 are too large to be in metres": np.abs(rows[:, 4:7]).max(axis=1) > _FARTHEST,
        "the time is not later than the one before": np.diff(rows[:, 0], prepend=-np.inf) <= 0,
    }
    for fault, where in faults.items():
        if where.any():
            raise FileError(f"{path}, line {lines[where.argmax()]}: {fault}. Mend or remove it.")
    kept = rows[:, 1:7].any(axis=1)
    if not kept.any():
        raise FileError(f"{path} holds no head position. Compute them anew, with head-positions.")
    if not kept.all():
        warn(f"{path.name} has rows without a head position ({(~kept).sum()}); they are gaps.")
    ends = np.flatnonzero(np.diff(np.r_[True, kept, True])).reshape(-1, 2)
    gaps = rows[np.minimum(ends, len(rows) - 1), 0]
    quaternions = np.column_stack([rows[:, 1:4], np.sqrt(np.maximum(1 - squares, 0))])
    rows = rows[kept]
    poses = np.tile(np.eye(4), (len(rows), 1, 1))
    poses[:, :3, :3] = Rotation.from_quat(quaternions[kept]).as_matrix()
    poses[:, :3, 3] = rows[:, 4:7]
    return HeadPositions(rows[:, 0], poses, rows[:, 7], rows[:, 8], rows[:, 9], gaps=gaps)


def write_pos(positions: HeadPositions, path: Path) -> None:
    from scipy.spatial.transform import Rotation

    quaternions = Rotation.from_matrix(positions.poses[:, :3, :3]).as_quat(canonical=True)
    times, shifts = positions.times + positions.offset, positions.poses[:, :3, 3]
    quality = positions.goodness, positions.error, positions.velocity
    np.savetxt(
        path,
        np.column_stack([times, quaternions[:, :3], shifts, *quality]),
        ["%10.4f", *["%9.6f"] * 9],
        header=" " + " ".join(f"{title:>9}" for title in _TITLES),
        comments="",
    )


def write_movement(positions: HeadPositions, path: Path) -> None:
    shifts, turns = positions.movement()
    columns = {
        "time_ms": positions.times * 1e3,
        **dict(zip(("right_mm", "forward_mm", "up_mm"), shifts.T * 1e3, strict=True)),
        **dict(zip(("pitch_deg", "roll_deg", "yaw_deg"), np.degrees(turns.T), strict=True)),
        "goodness_percent": positions.goodness * 100,
        "error_mm": positions.error * 1e3,
        "speed_mm_per_s": positions.velocity * 1e3,
    }
    write_table(path, list(columns), np.column_stack(list(columns.values())).round(4).tolist())


WRITERS: dict[str, Callable[[HeadPositions, Path], None]] = {
    ".pos": write_pos,
    ".csv": write_movement,
    ".tsv": write_movement,
}
