"""A copy of any result that does not say whose it is, so that every writer is covered."""

from collections.abc import Iterable
from dataclasses import fields, replace
from itertools import count
from pathlib import Path
from typing import Any, TypeVar, cast

from workbench.core.data import Anatomy, Annotation, Dipoles, Projection, Recording, Sensors, Table
from workbench.core.data.dipoles import Review
from workbench.core.data.identity import Identity
from workbench.core.data.navigator import NavigatorImages
from workbench.core.data.recording import SEAM
from workbench.core.feedback import warn
from workbench.core.record import RECORD_TAGS, parts_of
from workbench.io.deidentify import identity_of, scrubber
from workbench.io.deidentify_headers import anonymous_header, anonymous_series

T = TypeVar("T")

# Other text is a channel's name, a frame or a kind, which a patient called Meg must not break.
_FREE_TEXT = {
    *("name", "names", "label", "labels", "title", "condition", "conditions", "description"),
    *("group", "comment", "comments", "note", "notes", "details", "summary", "program", "rows"),
}
_TEMPLATES = ("Template", "Scaled template", "fsaverage")


def identities_in(results: Iterable[object]) -> list[Identity]:
    """One for each different header within `results`, even if it names nobody."""
    found: dict[object, Identity] = {}
    for part in parts_of(list(results)):
        if isinstance(part, Sensors) and part.header is not None:
            if (key := part.header.tobytes()) not in found:
                found[key] = identity_of(part)
        elif isinstance(part, Anatomy) and part.dicom:
            found[part.dicom.header.tobytes()] = identity_of(part)
        elif isinstance(part, Identity) and (part.name or part.id):
            found[id(part)] = part
    return list(found.values())


class _Cleaner:
    """With no header to say what the patient is called, no text that was typed can be trusted."""

    def __init__(self, sources: list[object]) -> None:
        people = identities_in(sources)
        paths = [part for part in parts_of(sources) if isinstance(part, Path)]
        self._scrub, self._is_blind = scrubber(people, paths), not people
        self._done: dict[int, Any] = {}
        self._headers: dict[bytes, Any] = {}
        self._numbers = count(1)

    def clean(self, value: Any, is_free: bool = False) -> Any:
        if isinstance(value, str):
            return self._scrub(value) if is_free else value
        if isinstance(value, dict):
            return {self.clean(k, is_free): self.clean(v, is_free) for k, v in value.items()}
        if type(value) in (tuple, list):
            return type(value)(self.clean(member, is_free) for member in value)
        if type(value) not in RECORD_TAGS:
            return value
        if id(value) not in self._done:
            self._done[id(value)] = self._record(value)
        return self._done[id(value)]

    def _record(self, value: Any) -> Any:
        if isinstance(value, Identity):
            return Identity()
        changes = self._special(value)
        for name in {each.name for each in fields(value) if each.init} - changes.keys():
            changes[name] = self.clean(getattr(value, name), name in _FREE_TEXT)
        if all(new is getattr(value, name) for name, new in changes.items()):
            return value
        return replace(value, **changes)

    def _special(self, value: Any) -> dict[str, Any]:
        """The fields that need more than scrubbing, or less."""
        match value:
            case Sensors():
                if value.header is None:
                    return {"names": value.names}
                if (key := value.header.tobytes()) not in self._headers:
                    self._headers[key] = anonymous_header(value, self._scrub)
                return {"names": value.names, "header": self._headers[key]}
            case Recording():
                return {"source": value.source}
            case Anatomy():
                name = value.name if value.name in _TEMPLATES else "anonymous"
                return {"name": name, "dicom": value.dicom and anonymous_series(value.dicom)}
            case NavigatorImages():
                series = value.series and anonymous_series(value.series)
                blind = {"description": "MEG dipoles"} if self._is_blind else {}
                return {"series": series, "deidentified": True} | blind
            case Dipoles():
                return {"comments": ()} | ({"condition": ""} if self._is_blind else {})
            case Review():
                return {"note": ""} | ({"name": "", "group": ""} if self._is_blind else {})
            case Table():
                return {"rows": self._rows(value)}
            case Projection() if self._is_blind and value.name != "Average EEG reference":
                return {"name": f"Projection {next(self._numbers)}"}
            case Annotation() if self._is_blind and value.label not in ("BAD_ACQ_SKIP", SEAM):
                return {"label": "BAD" if value.is_bad else "mark"}
        return {}

    def _rows(self, table: Table) -> Any:
        dropped = {"note", *(("name", "group", "condition") if self._is_blind else ())}
        return tuple(
            tuple(
                cell if title.lower() == "channel" else self.clean(cell, True)
                for title, original in zip(table.titles, row, strict=True)
                for cell in ["" if title.lower() in dropped else original]
            )
            for row in table.rows
        )


def deidentified(result: T, sources: Iterable[object] = ()) -> T:
    """`result` without names, identifiers, dates, paths and comments.

    `sources` are results, identities and paths that say more of what to look for in its labels.
    """
    if isinstance(result, Anatomy) and (result.t1 or "face" in result.surfaces):
        warn("The MRI and the scalp of an anatomy keep the face, which may identify the patient.")
    if isinstance(result, NavigatorImages) and not len(result.face):
        warn("The images keep the face, since the MRI is not segmented. Segment it first.")
    return cast(T, _Cleaner([result, *sources]).clean(result))
