"""The table of a study's people, and whose row a file's name stands for."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path, PurePath

import numpy as np

from workbench.core.errors import FileError, InputError, listing, unknown
from workbench.core.groups.design import NAMES_GROUPS, Trait
from workbench.io.files.access import reading
from workbench.io.tables.numbers import MISSING, number, tidied
from workbench.io.tables.reading import TextTable, column_key, read_table

FILE_NAME = "participants.tsv"
_IDS = ("participantid", "participant", "subjectid", "subject", "subid", "sub", "id")
_PERSONAL = {"age", "sex", "gender", "hand", "handedness", "weight", "height"}
_UNKNOWN = MISSING | {"n.a.", "null", "unknown", "?"}
_LABEL = re.compile(r"(?<![a-z0-9])sub-([^\W_]+)")
_DEEPEST = 4  # The file, then meg, the session and the subject.
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))


def _plain(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", cell).translate(_INVISIBLE).split())


def _level(text: str) -> str:
    """What the spellings of one category share."""
    return unicodedata.normalize("NFKC", text).casefold().rstrip(".")


def _unpadded(label: str) -> str:
    """A spreadsheet makes 1 of 01."""
    return label.lstrip("0") or "0" if label.isdecimal() else label


class Participants:
    """A table with a row for each person. `ids` are their names as it spells them."""

    def __init__(self, table: TextTable) -> None:
        self._table, self.name = table, table.path.name
        self._key = table.find(*_IDS) or ""
        self._rows = [_plain(cell) for cell in table.texts(self._key)]
        self._by_label: dict[str, str] = {}
        for each in filter(None, self._rows):
            self._by_label.setdefault(each.casefold().removeprefix("sub-"), each)
        self.ids = list(self._by_label.values())

    @cached_property
    def titles(self) -> list[str]:
        """The titles of the other columns in which anything is known."""
        keys = (key for key in dict.fromkeys(self._table.keys) if key not in ("", self._key))
        place, rows = self._table.keys.index, self._table.rows
        filled = (k for k in keys if any(_plain(r[place(k)]).lower() not in _UNKNOWN for r in rows))
        return [_plain(self._table.title(key)) for key in filled]

    @property
    def usual_column(self) -> str | None:
        """The one column that is named as groups are, or else the only one but for age and such."""
        named = [each for each in self.titles if NAMES_GROUPS.fullmatch(column_key(each))]
        found = named or [each for each in self.titles if column_key(each) not in _PERSONAL]
        return found[0] if len(found) == 1 else None

    def trait(self, title: str | None) -> Trait:
        """Return a column, by default the `usual_column`: as numbers if most of its cells are."""
        table = self._table
        if not (title := title or self.usual_column):
            known = listing(self.titles, 12) or "it has none with values"
            raise InputError(f"Name the column of {self.name} to test: {known}.")
        if (key := column_key(title)) not in set(table.keys) - {"", self._key}:
            raise unknown(f"column of {self.name}", title, self.titles)
        texts = [_plain(cell) for cell in table.texts(key)]
        at = [row for row, text in enumerate(texts) if text.lower() not in _UNKNOWN]
        cells: list[str] | list[float]
        if 2 * sum(not np.isnan(number(tidied(texts[row]))) for row in at) > len(at):
            rows, lines = [table.rows[row] for row in at], [table.lines[row] for row in at]
            filled = TextTable(table.path, table.titles, table.keys, rows, lines, table.separator)
            cells = filled.numbers(key).tolist()
        else:
            counts = Counter(texts)
            spelling = {_level(e): e for e in sorted(counts, key=lambda e: (counts[e], e))}
            cells = [spelling[_level(texts[row])] for row in at]
        found: dict[str, str | float] = {}
        for row, cell in zip(at, cells, strict=True):
            if not self._rows[row]:
                continue
            person = self._by_label[self._rows[row].casefold().removeprefix("sub-")]
            if found.setdefault(person, cell) != cell:
                raise FileError(
                    f"{table.where(row)}: {person} has a row already, with another "
                    f"{table.title(key)}. Keep one row for each person."
                )
        return Trait(_plain(table.title(key)), found)

    def _labelled(self, label: str) -> list[str]:
        if label in self._by_label:
            return [self._by_label[label]]
        return [each for own, each in self._by_label.items() if _unpadded(own) == _unpadded(label)]

    def _named_in(self, name: str) -> list[str]:
        """A number counts only at the start of a file's name, since runs have numbers too."""
        found = [
            label
            for label in self._by_label
            if not label.isdecimal()
            and re.search(rf"(?<![^\W_]){re.escape(label)}(?![^\W_])", name)
        ]
        longest = [a for a in found if not any(a != b and a in b for b in found)]
        first = re.split(r"[\W_]", name)[0]
        return [self._by_label[label] for label in longest] or self._labelled(first)

    def owner(self, path: str | PurePath) -> str | None:
        """Return who the file or study at `path` is of, by its name or else by its folders'.

        A `sub-` label that the table lacks is returned as it is. None if nobody is named.
        """
        parts = [_plain(part) for part in reversed(PurePath(path).parts)][:_DEEPEST]
        for depth, part in enumerate(parts):
            labels = _LABEL.findall(name := part.casefold())
            found = self._labelled(name.removeprefix("sub-"))
            if not found and (labels or not depth):
                found = self._labelled(labels[-1]) if labels else self._named_in(name)
            if len(found) > 1:
                raise InputError(f"{part} may be of {' or of '.join(found)}. Rename it.")
            if found or labels:
                return found[0] if found else f"sub-{labels[-1]}"
        return None

    def check_known(self, people: Iterable[str]) -> None:
        """Refuse people who have no row, since a misspelt name must not shrink a group unseen."""
        if lacking := sorted(set(people) - set(self.ids)):
            raise InputError(
                f"{self.name} has no row for {listing(lacking)}; it lists "
                f"{listing(self.ids, 3) or 'nobody'}. Add a row for each, or leave their results "
                "out."
            )


def read_participants(path: Path) -> Participants:
    """Read a table with a column `participant_id`."""
    with reading(path, "a table of participants"):
        table = read_table(path, lambda keys: not keys.isdisjoint(_IDS), ["participant_id"])
    return Participants(table)
