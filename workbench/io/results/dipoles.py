"""Dipoles in Xfit's `.dip` and `.bdip` files and in CSV. See docs/reference/formats.md."""

import re
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from workbench.core.data import Array, Dipoles
from workbench.core.data.dipoles import CAUSES, Review
from workbench.core.errors import FileError
from workbench.io.tables.reading import TextTable, column_key, read_table, table_of
from workbench.io.tables.text import MOST_LINES, read_text
from workbench.io.tables.writing import write_table

_BDIP = np.dtype(
    [
        ("index", ">i4"),
        ("time", ">f4"),
        ("end", ">f4"),
        ("origin", ">f4", 3),
        ("position", ">f4", 3),
        ("moment", ">f4", 3),
        ("goodness", ">f4"),
        ("has_errors", ">i4"),
        ("noise", ">f4"),
        ("limits", ">f4", 5),
        ("covariance", ">f4", (5, 5)),
        ("volume", ">f4"),
        ("chi2", ">f4"),
        ("probability", ">f4"),
        ("total_noise", ">f4"),
    ]
)
_BDIP_FLOATS = [name for name in _BDIP.names or () if name not in ("index", "has_errors")]
_BDIP_ERRORS = _BDIP_FLOATS[_BDIP_FLOATS.index("noise") :]


class Column(NamedTuple):
    """A number in the tables: its `Dipoles` field and component, its scale and its titles."""

    field: str
    component: int | None
    per_si: float
    csv: str
    dip: str | None
    style: str = ".2f"

    def values(self, dipoles: Dipoles) -> Array:
        if (values := getattr(dipoles, self.field)) is None:
            return np.full(len(dipoles), np.nan)
        return self.per_si * (values if self.component is None else values[:, self.component])


_KINDS = ("meg", "eeg")
COLUMNS = [
    Column("time", None, 1e3, "time_ms", "begin/ms"),
    Column("end", None, 1e3, "end_ms", "end/ms"),
    *(Column("position", k, 1e3, f"{axis}_mm", f"{axis}/mm") for k, axis in enumerate("xyz")),
    Column("amplitude", None, 1e9, "q_nAm", "Q/nAm", ".3f"),
    *(Column("moment", k, 1e9, f"q{a}_nAm", f"Q{a}/nAm", ".3f") for k, a in enumerate("xyz")),
    Column("g", None, 1e2, "g_percent", "g/%"),
    Column("chi2", None, 1, "chi2", "khi^2"),
    Column("free", None, 1, "free", "free", ".0f"),
    Column("probability", None, 1, "prob", "prob", ".3g"),
    Column("volume", None, 1e9, "volume_mm3", "vol/mm^3"),
    *(
        Column("limits", k, 1e3, f"{axis}_mm", f"{axis}/mm")
        for k, axis in enumerate(["depth", "long", "trans"])
    ),
    Column("limits", 3, 1e9, "qlong_nAm", "Qlong/nAm"),
    Column("limits", 4, 1e9, "qtrans_nAm", "Qtrans/nAm"),
    Column("noise", None, 1e13, "noise_fT_cm", "noise/fT/cm"),
    Column("total_noise", None, 1, "total_noise", None),
    *(Column("origin", k, 1e3, f"origin_{a}_mm", None) for k, a in enumerate("xyz")),
    Column("index", None, 1, "dipole", None),
    Column("goodness", None, 1e2, "g_whitened_percent", None),
    Column("reach", None, 1e3, "region_mm", None),
    *(
        Column("shares", k, 1e2, f"{cause.replace(' ', '_')}_percent", None)
        for k, cause in enumerate(CAUSES)
    ),
    *(Column("kind_goodness", k, 1e2, f"g_{a}_percent", None) for k, a in enumerate(_KINDS)),
    *(Column("kind_residuals", k, 1, f"residual_{a}", None) for k, a in enumerate(_KINDS)),
]
_PAIRS = {f"region_{'xyz'[a]}{'xyz'[b]}_mm2": (a, b) for a in range(3) for b in range(a, 3)}
_MODELS = ("head_model", "noise_model")
_REQUIRED = [column for column in COLUMNS if column.field in ("time", "position", "moment")]
_FARTHEST = 1.0  # Metres.
_REVIEW_TITLES = [each.name for each in fields(Review)]
_ORIGIN_COMMENT = re.compile(
    r"head origin\s*:\s*\({0},{0},{0}\)\s*mm".format(r" ?(-?\d{1,4}(?:\.\d*)?)")
)


def _keys(column: Column) -> list[str]:
    titles = [column.csv, column.dip or column.csv]
    return [*map(column_key, titles), *{"time": ["begin"], "end": ["end"]}.get(column.field, [])]


def _is_header(keys: set[str]) -> bool:
    return all(keys.intersection(_keys(column)) for column in _REQUIRED)


def _from_table(table: TextTable, **known: Any) -> Dipoles:
    count = len(table.rows)
    if not count:
        raise FileError(f"{table.path} holds no dipoles.")
    blank = Dipoles.of(np.zeros(count), np.zeros((count, 3)), np.zeros((count, 3)))
    for column in COLUMNS:
        key = table.find(*_keys(column))
        if key is None or column.field in ("amplitude", "reach", "shares"):
            continue
        values = table.numbers(key, required=column in _REQUIRED) / column.per_si
        if column.component is None:
            known[column.field] = values
        elif getattr(blank, column.field) is None:
            if np.isfinite(values).any():
                pairs = known.setdefault(column.field, np.full((count, len(_KINDS)), np.nan))
                pairs[:, column.component] = values
        else:
            known.setdefault(column.field, getattr(blank, column.field))[:, column.component] = (
                values
            )
    _check_head_frame(table, known["position"])
    known["index"] = np.nan_to_num(known.get("index", blank.index)).clip(0, 1e6).astype(int)
    if (g := known.pop("g", None)) is not None:
        known["fixed_goodness" if "goodness" in known else "goodness"] = g
    return Dipoles.of(**known)


def _errors(table: TextTable) -> Array | None:
    """The region, split among the causes by their shares; None unless the table has all of it."""
    titles = [*_PAIRS, *(column.csv for column in COLUMNS if column.field == "shares")]
    keys = [key for title in titles if (key := table.find(column_key(title)))]
    values = np.array([table.numbers(key, required=False) for key in keys])
    if len(keys) < len(titles) or not np.isfinite(values).all():
        return None
    region, shares = np.zeros((len(table.rows), 3, 3)), values[len(_PAIRS) :].T.clip(0)
    for (a, b), each in zip(_PAIRS.values(), values, strict=False):
        region[:, a, b] = region[:, b, a] = each / 1e6
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    return shares[:, :, None, None] * region[:, None]


def _common_text(table: TextTable, title: str) -> str:
    cells = table.texts(key) if (key := table.find(column_key(title))) else []
    texts = {" ".join(each.split()) for each in cells} if title in _MODELS else set(cells)
    return texts.pop() if len(texts) == 1 else ""


def _check_head_frame(table: TextTable, positions: Array) -> None:
    key = table.find("frame", "coordframe", "coordinateframe", "coordinatesystem")
    for row, frame in enumerate(table.texts(key) if key else ()):
        if frame.strip().lower() not in ("", "head"):
            raise FileError(
                f"{table.where(row)}: dipoles must be in the head frame, not {frame!r}."
            )
    sizes = np.abs(positions).max(axis=1)
    if sizes.max() >= _FARTHEST or 0 < sizes.max() < _FARTHEST / 4e3:
        raise FileError(
            f"{table.where(int(sizes.argmax()))}: {sizes.max() * 1e3:g} is no position in a head, "
            "in mm. Convert the positions to mm."
        )


def read_csv(path: Path) -> Dipoles:
    table = read_table(path, _is_header, [column.csv for column in _REQUIRED])
    texts = {title: _common_text(table, title) for title in ("condition", *_MODELS)}
    own = {"reviews": _reviews(table), "errors": _errors(table), "run": _runs(table)}
    return _from_table(table, **own, **texts)


def _runs(table: TextTable) -> Array | None:
    """Those of single spikes, from 0. Another program's column may name them otherwise."""
    cells = [each.strip() for each in table.texts("run")] if table.find("run") else [""]
    is_numbered = all(re.fullmatch(r"[1-9]\d{0,3}", each, re.ASCII) for each in cells)
    return np.array(cells, int) - 1 if is_numbered else None


def _reviews(table: TextTable) -> tuple[Review, ...]:
    blank = [""] * len(table.rows)
    columns = [table.texts(key) if table.find(key) else blank for key in _REVIEW_TITLES]
    reviews = []
    for row, (verdict, name, colour, group, note) in enumerate(zip(*columns, strict=True)):
        review = Review(verdict.strip().lower(), name, colour.strip(), group, note)
        if review.verdict not in ("accepted", "rejected", ""):
            raise FileError(
                f"{table.where(row)}: the verdict is accepted, rejected or empty, not {verdict!r}."
            )
        if not re.fullmatch(r"(#[0-9a-fA-F]{6})?", review.colour):
            raise FileError(f"{table.where(row)}: the colour {colour!r} is not like #00a040.")
        reviews.append(review)
    return tuple(reviews) if set(reviews) - {Review()} else ()


def write_csv(dipoles: Dipoles, path: Path) -> None:
    numbers = [column.values(dipoles) for column in COLUMNS]
    numbers += [dipoles.uncertainty[:, a, b] * 1e6 for a, b in _PAIRS.values()]
    titles = [*(column.csv for column in COLUMNS), *_PAIRS, *_MODELS, "condition"]
    texts = dipoles.head_model, dipoles.noise_model, dipoles.condition
    rows = [[*row, *texts] for row in np.column_stack(numbers).tolist()]
    if dipoles.run is not None:
        titles += ["run"]
        rows = [[*row, run + 1] for row, run in zip(rows, dipoles.run.tolist(), strict=True)]
    if dipoles.reviews:
        titles += _REVIEW_TITLES
        rows = [[*row, *astuple(each)] for row, each in zip(rows, dipoles.reviews, strict=True)]
    write_table(path, titles, rows)


def read_dip(path: Path) -> Dipoles:
    titles: list[str] = []
    rows: list[tuple[int, list[str]]] = []
    comments = []
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), start=1):
        words = " ".join(line.lstrip("#%").split()).replace(" (", "(").replace(";", " ").split()
        if _is_header(set(map(column_key, words))):
            if rows and words != titles:
                raise FileError(f"{path}, line {number}: the columns change. Split the file there.")
            titles = words
        elif line.startswith(("#", "%")):
            comments.append(" ".join(line.lstrip("#%").split()))
        elif words and titles:
            if len(words) != len(titles):
                raise FileError(
                    f"{path}, line {number} has {len(words)} values under {len(titles)} column "
                    "titles; the file may be cut short."
                )
            rows.append((number, words))
    if not titles:
        raise FileError(f"{path} has no comment line that names the columns of a dipole file.")
    notes = "\n".join(comments)
    frame = re.search(r'CoordinateSystem\s+"?(\w+)', notes, re.IGNORECASE)
    if frame and frame[1].lower() != "head":
        raise FileError(f"{path} is in {frame[1]} coordinates; dipoles must be in the head frame.")
    known: dict[str, Any] = {"comments": tuple(filter(None, comments))}
    if origin := _ORIGIN_COMMENT.search(notes):
        known["origin"] = np.tile(np.array(origin.groups(), float) / 1e3, (len(rows), 1))
    if model := re.search(r"^Head model : (.*)", notes, re.MULTILINE):
        known["head_model"] = model[1]
    if name := re.search(r'^Name "(.*) dipoles"', notes, re.MULTILINE):
        known["condition"] = name[1]
    return _from_table(table_of(path, titles, rows), **known)


def write_dip(dipoles: Dipoles, path: Path) -> None:
    """Write the dipoles as a .dip text file.

    Statistics that no dipole has are left out. Comments that were read are not written back: they
    may name the patient.
    """
    columns = [
        column
        for column in COLUMNS
        if column.dip and (column.field == "g" or np.isfinite(column.values(dipoles)).any())
    ]
    lines = ['# CoordinateSystem "Head"']
    if (dipoles.origin == dipoles.origin[0]).all():
        x, y, z = dipoles.origin[0] * 1e3
        lines.append(f"# Sphere model, head origin : ({x:.1f},{y:.1f},{z:.1f}) mm")
    if dipoles.head_model:
        lines.append(f"# Head model : {' '.join(dipoles.head_model.split())}")
    if dipoles.has_eeg:
        titles = dict.fromkeys(map(dipoles.sensors_title, range(len(dipoles))))
        lines.append(f"# Fitted to : {'; '.join(titles)}")
    lines.append("#" + " ".join(f"{column.dip:>11}" for column in columns))
    for row in np.column_stack([column.values(dipoles) for column in columns]):
        cells = (f"{value:11{column.style}}" for column, value in zip(columns, row, strict=True))
        lines.append(" " + " ".join(cells))
    if dipoles.condition:
        lines.append(f'## Name "{" ".join(dipoles.condition.split())} dipoles" Style "Dipoles"')
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def read_bdip(path: Path) -> Dipoles:
    if path.stat().st_size > MOST_LINES * _BDIP.itemsize:
        raise FileError(f"{path} is past the limit of {MOST_LINES:,} dipoles. Is it a .bdip file?")
    content = path.read_bytes()
    if len(content) % _BDIP.itemsize:
        raise FileError(
            f"{path} is cut short or no .bdip file: its size is no multiple of {_BDIP.itemsize}."
        )
    records = np.frombuffer(content, _BDIP)
    with np.errstate(invalid="ignore"):
        known: dict[str, Any] = {name: records[name].astype(float) for name in _BDIP_FLOATS}
    if not (
        np.isin(records["has_errors"], (0, 1)).all() and (abs(known["position"]) < _FARTHEST).all()
    ):
        raise FileError(f"{path} is no .bdip file: its records are not dipoles in a head.")
    for name in _BDIP_ERRORS:
        # Without limits the fields are blank, unless the writer put something there after all.
        blank = (records["has_errors"] == 0) & ~known[name].reshape(len(records), -1).any(axis=1)
        known[name][blank] = np.nan
    # The records hold the degrees of freedom only through the total noise.
    total = np.where(known["total_noise"] > 0, known["total_noise"], np.nan)
    return Dipoles.of(
        index=records["index"].astype(int), free=np.rint(known["chi2"] / total**2), **known
    )


def write_bdip(dipoles: Dipoles, path: Path) -> None:
    records = np.zeros(len(dipoles), _BDIP)
    for name in ("index", *_BDIP_FLOATS):
        records[name] = np.nan_to_num(getattr(dipoles, "g" if name == "goodness" else name))
    records["has_errors"] = np.isfinite(dipoles.limits).any()  # mne needs the same in each record.
    path.write_bytes(records.tobytes())
