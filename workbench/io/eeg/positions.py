"""Text files of electrode positions. Their unit and axes are left to `core.anatomy.electrodes`."""

import json
import re
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from workbench.core.anatomy.electrodes import LANDMARKS, Sites
from workbench.core.data import Array, Sensors
from workbench.core.data.electrode_names import parsed
from workbench.core.errors import FileError, listing
from workbench.core.feedback import warn
from workbench.io.files.access import reading
from workbench.io.tables.numbers import MISSING, number, tidied
from workbench.io.tables.reading import column_key, has_header, read_table
from workbench.io.tables.text import read_text

ENDINGS = (".elc", ".sfp", ".bvef", ".elp", ".xyz", "electrodes.tsv")
Rows = list[tuple[str, Array]]
_LANDMARK_NAMES = {
    "lpa": "lpa|fidt9|left(ear|preauricular(point)?)?|fidlpa|le|lhj",
    "nasion": "nas(ion)?|fidnz|na|fidnas|nz",
    "rpa": "rpa|fidt10|right(ear|preauricular(point)?)?|fidrpa|re|rhj",
}
_NAME_TITLES = ("name", "label", "labels", "electrode", "channel", "chname", "channelname", "site")
_UNITS = {"": np.nan, "m": 1.0, "cm": 0.01, "mm": 0.001}
_SCALP = re.compile(r"(headshape|hsp?|extra|scalp)\d*|")


def read_positions(path: Path, sensors: Sensors) -> tuple[Sites, Array]:
    """Return the file's points by channel name and by landmark, and its head shape (n, 3)."""
    with reading(path, "electrode positions"):
        rows = [(name, xyz) for name, xyz in _rows(path) if np.isfinite(xyz).all() and xyz.any()]
        if not rows:
            raise FileError(f"{path} holds no positions. Give a name, x, y and z on each row.")
        found = _landmarks_beside(path)
    eeg = sensors.of_kind("eeg", with_bads=True)
    channels = _channels(sensors, [name for name, _ in rows])
    scalp: Rows = []
    unused: Rows = []
    for (name, xyz), channel in zip(rows, channels, strict=True):
        role = _role(name)
        if channel and channel in found and not np.array_equal(found[channel], xyz):
            raise FileError(f"{path} gives two places for {channel}. Keep one.")
        if channel:
            found[channel] = xyz
        # Nz is an electrode on the nasion, and stands in for it.
        if role and (role not in found or column_key(name) != "nz"):
            found[role] = xyz
        if not (channel or role):
            (scalp if _SCALP.fullmatch(column_key(name)) else unused).append((name, xyz))
    lacking = [name for name in sensors.names_of(eeg) if name not in found]
    if len(lacking) > len(eeg) / 2:
        has = f"has {listing((name for name, _ in unused), 3)}" if unused else "names no others"
        raise FileError(
            f"{path} lacks {len(lacking)} of the {len(eeg)} electrodes, such as "
            f"{listing(lacking, 3)}, and {has}. Name its rows as the recording names its channels."
        )
    if lacking:
        warn(f"{path.name} has no position for {listing(lacking)}.")
    return found, np.reshape([xyz for _, xyz in scalp], (-1, 3))


def _role(name: str) -> str | None:
    key = column_key(name)
    return next((role for role in LANDMARKS if re.fullmatch(_LANDMARK_NAMES[role], key)), None)


def _channels(sensors: Sensors, names: list[str]) -> list[str | None]:
    """The channel that each name means. "7" and "E7" mean "EEG 007"."""

    def key(name: str) -> str:
        return re.sub(r"^E?0*(?=\d+$)", "", parsed(name).electrode)

    own = sensors.names_of(sensors.of_kind("eeg", with_bads=True))
    counts = Counter(map(key, own))
    loose = {key(name): name for name in own if counts[key(name)] == 1}
    return [name if name in own else loose.get(key(name)) for name in names]


def _rows(path: Path) -> Rows:
    text = read_text(path)
    if text.lstrip().startswith("<"):
        return _of_brainvision(text)
    if re.search(r"^\s*Positions\s*$", text, re.MULTILINE | re.IGNORECASE):
        return _of_asa(path, text)
    if re.search(r"^%[FN]\s", text, re.MULTILINE):
        return _of_polhemus(text)
    if has_header(path, _is_header):
        return _of_table(path)
    return _of_lines(path, text)


def _axis(keys: set[str], letter: str) -> str | None:
    return next((letter + unit for unit in _UNITS if letter + unit in keys), None)


def _is_header(keys: set[str]) -> bool:
    return all(_axis(keys, letter) for letter in "xyz")


def _of_table(path: Path) -> Rows:
    table = read_table(path, _is_header, ["name", "x", "y", "z"])
    axes = [_axis(set(table.keys), letter) or "" for letter in "xyz"]
    if len({key[1:] for key in axes} - {""}) > 1:
        raise FileError(f"{path} gives x, y and z in different units. Use one.")
    if (names := table.find(*_NAME_TITLES) or table.keys[0]) in axes:
        raise FileError(f"{path} has no column of the electrodes' names. Add one, titled name.")
    xyz = np.column_stack([table.numbers(key, required=False) for key in axes])
    return [(name.strip(), point) for name, point in zip(table.texts(names), xyz, strict=True)]


def _words(line: str) -> list[str]:
    """Commas part the cells only where nothing else does."""
    line = tidied(line)
    by_others = [word.strip("\"' ") for word in re.split(r"[\s;|]+", line.strip(";|\t "))]
    has_decimal_commas = sum(np.isfinite(number(word)) for word in by_others) >= 2
    words = by_others if has_decimal_commas else re.split(r"[\s;|,]+", line)
    return [bare for word in words if (bare := word.strip("\"' ,"))]


def _split(line: str) -> tuple[list[str], list[float]]:
    """The words of a line's name, and the numbers after them, or before a name that ends it."""
    words = _words(line)
    values = [number(word) for word in words]
    is_number = [
        bool(np.isfinite(v)) or w.lower() in MISSING - {"na"}
        for v, w in zip(values, words, strict=True)
    ]
    if (
        len(words) >= 4 and all(is_number[:3]) and not is_number[-1]
    ):  # EEGLAB's, with a count first.
        end = is_number.index(False)
        return words[end:], values[:end][-3:]
    start = len(words) - (is_number[::-1].index(False) if not all(is_number) else len(words))
    start = max(start, min(len(words) - 3, start + 1))  # The name may be or end in a number.
    return words[:start], values[start:]


def _of_lines(path: Path, text: str) -> Rows:
    """A name and three coordinates on each line, or BESA's name and two angles."""
    lines = [
        (count, *_split(line))
        for count, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.lstrip().startswith(("#", "//", "%"))
    ]
    usual = Counter(len(values) for _, _, values in lines if len(values) > 1).most_common(1)
    if not usual:
        return []
    width = usual[0][0]
    if width > 3:
        raise FileError(f"{path} has over three numbers on a row. Title the columns name, x, y, z.")
    rows = [each for each in lines if len(each[2]) == width]
    for count, _, values in lines:
        if len(values) != width and rows[0][0] < count and (values or count < rows[-1][0]):
            raise FileError(f"{path}, line {count} is not a name with {width} numbers. Correct it.")
    is_besa = path.suffix.lower() == ".elp" and all(
        words[:1] in (["EEG"], ["FID"], ["POL"], ["REF"]) for _, words, _ in rows
    )
    if is_besa or width == 2:
        if path.suffix.lower() != ".elp":
            raise FileError(f"{path} has two numbers on a row. Give x, y and z.")
        return [(" ".join(words[1:] or words), _from_angles(1.0, *v[:2])) for _, words, v in rows]
    counted = all(len(words) > 1 and words[0].isdigit() for _, words, _ in rows)
    return [(" ".join(words[counted:]), np.array(values)) for _, words, values in rows]


def _from_angles(radius: float, theta: float, phi: float) -> Array:
    """BESA's and Brain Products' degrees: from the vertex, and from the right ear to the nose."""
    down, around = np.radians([theta, phi])
    across = np.sin(down) * np.array([np.cos(around), np.sin(around)])
    return radius * np.array([*across, np.cos(down)])


def _of_brainvision(text: str) -> Rows:
    rows = []
    for each in ElementTree.fromstring(text.strip()).iter("Electrode"):
        values = (number(tidied(each.findtext(tag, ""))) for tag in ("Radius", "Theta", "Phi"))
        rows.append((each.findtext("Name", "").strip(), _from_angles(*values)))
    return rows


def _of_asa(path: Path, text: str) -> Rows:
    """ANT's .elc: a block of positions, named on their lines or in a block of labels."""
    blocks: dict[str, list[str]] = {"": []}
    current = ""
    for line in map(str.strip, text.split("\n")):
        if line.lower() in ("positions", "labels", "headshapepoints"):
            blocks[current := line.lower()] = []
        elif re.match(r"(Number|Unit|Type|Reference)\w+|Polygons|Positions2D", line, re.IGNORECASE):
            current = ""
        elif line and not line.startswith("#"):
            blocks[current].append(line)

    def points(block: str) -> Rows:
        parts = [line.rpartition(":") for line in blocks.get(block, [])]
        rows = [(name.strip(), np.array([*map(number, _words(xyz))])) for name, _, xyz in parts]
        for (_, xyz), line in zip(rows, blocks.get(block, []), strict=True):
            if xyz.shape != (3,) or np.isnan(xyz).any():
                raise FileError(f"{path} has {line[:60]!r} where x, y and z belong. Correct it.")
        return rows

    rows, labels = points("positions"), blocks.get("labels", [])
    if not all(name for name, _ in rows):
        if len(labels) != len(rows):
            labels = [
                name for line in labels for name in line.split("\t" if "\t" in line else None)
            ]
        if len(labels) != len(rows):
            raise FileError(f"{path} has {len(rows)} positions but {len(labels)} labels.")
        rows = [(name.strip(), xyz) for name, (_, xyz) in zip(labels, rows, strict=True)]
    return rows + [("", xyz) for _, xyz in points("headshapepoints")]


def _of_polhemus(text: str) -> Rows:
    """Locator's and EMSE's .elp: the nasion and the ears as %F, and each place after its %N."""
    rows: Rows = []
    marks, name = iter(["nasion", "lpa", "rpa"]), None
    for line in map(str.strip, text.split("\n")):
        values = np.array([number(word) for word in _words(line.removeprefix("%F"))])
        if line.startswith("%N"):
            name = line[2:].strip()
        elif line.startswith("%F") and len(values) == 3:
            rows.append((next(marks, ""), values))
        elif name and len(values) in (3, 6) and np.isfinite(values).all():
            rows.append((name, values[:3]))
            name = None
    return rows


def _landmarks_beside(path: Path) -> Sites:
    """Those of BIDS's coordsystem.json, if they are in the electrodes' own system and unit."""
    beside = path.with_name(path.name.replace("electrodes.tsv", "coordsystem.json"))
    if beside == path or not beside.is_file():
        return {}
    stored = json.loads(read_text(beside))
    for kind in ("AnatomicalLandmark", "Fiducials"):
        frames = (
            (stored.get(f"{each}CoordinateSystem"), stored.get(f"{each}CoordinateUnits"))
            for each in ("EEG", kind)
        )
        own, theirs = frames
        marks = {
            _role(k): np.array(v, float) for k, v in stored.get(f"{kind}Coordinates", {}).items()
        }
        if own == theirs and marks.keys() >= {*LANDMARKS}:
            return {role: marks[role] for role in LANDMARKS}
    return {}
