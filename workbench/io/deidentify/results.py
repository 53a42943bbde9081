"""A copy of any result with nothing in it that says whose it is."""

import re
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from itertools import count
from numbers import Number
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from workbench.core.anatomy import face
from workbench.core.data import (
    Anatomy,
    Array,
    Digitization,
    Dipoles,
    Events,
    Sensors,
    Structure,
    Table,
    Volume,
)
from workbench.core.data.identity import Identity
from workbench.core.data.navigator import NavigatorImages
from workbench.core.data.reports import PinnedView, ReportNotes
from workbench.core.data.stored_trials import CAUSES, StoredTrials
from workbench.core.errors import InputError
from workbench.core.record import RECORD_TAGS
from workbench.io.deidentify.columns import is_personal, may_identify
from workbench.io.deidentify.free_text import CHANNEL, nouns_of
from workbench.io.deidentify.gate import Gate
from workbench.io.deidentify.headers import anonymous_header, anonymous_series
from workbench.io.deidentify.vocabulary import is_one_phrase
from workbench.io.exchange.samples import KeptSamples, RawSamples
from workbench.io.recordings import FileSource

T = TypeVar("T")
_FIRST_NEW_CODE = 1001
_DIGEST = re.compile("(?=.*[a-f])([0-9a-f]{8}-)?[0-9a-f]{16,}")


class _Samples:
    """A recording's samples, without the names of its files."""

    def __init__(self, source: FileSource | KeptSamples | RawSamples) -> None:
        self.read: Callable[..., Array] = source.read
        self.n_samples = source.n_samples


def _blank(volume: Volume | None) -> Volume | None:
    """Writers need the grid of an image that is only part of their result."""
    return volume and replace(volume, data=np.broadcast_to(np.uint8(0), volume.data.shape))


class _Cleaner:
    def __init__(self, gate: Gate, result: object) -> None:
        self._gate, self._result = gate, result
        self._done: dict[int, Any] = {}
        self._headers: dict[bytes, Array] = {}

    def clean(self, value: Any, noun: str | None = None) -> Any:
        """Text with a `noun` is free text. Any other should be the program's own."""
        match value:
            case None | Number() | np.bool_():
                return value
            case str() if noun is not None:
                return self._gate.label(value, noun)
            case str():  # A frame or a kind, which a patient called Head must not break.
                is_own = is_one_phrase(value) or _DIGEST.fullmatch(value)
                return value if is_own else self._gate.prose(value)
            case Path():
                return Path(self._gate.label(value.name, "file"))
            case np.ndarray() if value.dtype.kind in "biufc":
                return value
            case np.ndarray() if value.dtype.kind in "UO":
                cells = self.clean(value.ravel().tolist(), noun)
                return np.array(cells, value.dtype.kind).reshape(value.shape)
            case dict():
                return {self.clean(k, noun): self._under(k, v, noun) for k, v in value.items()}
            case tuple() | list():
                members = [self.clean(member, noun) for member in value]
                return getattr(type(value), "_make", type(value))(members)
            case FileSource() | KeptSamples() | RawSamples():
                return _Samples(value)
        if type(value) not in RECORD_TAGS:
            raise InputError(
                f"The result holds {type(value).__name__} data, which cannot be checked for names "
                "and dates. Write it without de-identifying, or as another kind of result."
            )
        if id(value) not in self._done:
            self._done[id(value)] = self._record(value)
        return self._done[id(value)]

    def _under(self, key: object, value: Any, noun: str | None) -> Any:
        """An array of numbers under a free key is a column of somebody's table."""
        is_column = noun is not None and isinstance(value, np.ndarray) and value.ndim == 1
        if is_column and self._is_left_out(str(key), value.tolist()):
            return np.full(len(value), np.nan)
        if is_column and value.dtype.kind in "UO" and is_personal(str(key), self._gate):
            return np.array([self._gate.person(str(cell)) for cell in value])
        return self.clean(value, "text" if is_column else noun)

    def _is_left_out(self, title: str, cells: list[Any]) -> bool:
        if is_left_out := may_identify(title, cells, self._gate):
            self._gate.replaced[title] = "its numbers are left out"
        return is_left_out

    def _record(self, value: Any) -> Any:
        if isinstance(value, Identity):
            return Identity()
        changes, nouns = self._special(value), nouns_of(type(value))
        for name in (each.name for each in fields(value) if each.init and each.name not in changes):
            changes[name] = self.clean(getattr(value, name), nouns.get(name))
        return replace(value, **changes)

    def _special(self, value: Any) -> dict[str, Any]:
        """The fields that hold more than text."""
        match value:
            case Sensors() if value.header is not None:
                if (key := value.header.tobytes()) not in self._headers:
                    condition = partial(self._gate.label, noun="condition")
                    channel = partial(self._gate.label, noun=CHANNEL)
                    self._headers[key] = anonymous_header(value, condition, channel)
                return {"header": self._headers[key]}
            case Digitization():
                kept = face.points_to_keep(value.xyz, np.array(value.roles) == "scalp")
                roles = [role for role, stays in zip(value.roles, kept, strict=True) if stays]
                return {"xyz": value.xyz[kept], "roles": self.clean(tuple(roles))}
            case Anatomy():
                return self._of_anatomy(value)
            case Structure():
                return {"image": _blank(value.image)}
            case NavigatorImages():
                if not len(value.face):
                    raise InputError(face.NOT_FOUND)
                return {
                    "series": value.series and anonymous_series(value.series),
                    "deidentified": True,
                }
            case PinnedView() if value is self._result and not value.anonymous:
                raise InputError(
                    "A picture cannot be checked for names or a face. If it shows none, pin it as "
                    "anonymous."
                )
            case ReportNotes():
                return {"patient": "", "patient_id": "", "born": "", "handedness": ""}
            case Dipoles():
                return {"comments": tuple(filter(None, self.clean(value.comments, "")))}
            case Table():
                return {"rows": self._rows(value)}
            case Events():
                return self._of_events(value)
            case StoredTrials():
                log = tuple(
                    tuple(e if e in CAUSES else self._gate.label(e, "reason") for e in causes)
                    for causes in value.drop_log
                )
                return {"names": self._named(value.names), "drop_log": log}
        return {}

    def _named(self, names: dict[str, str]) -> dict[str, str]:
        """The keys are codes, which must go on matching the events."""
        return {code: self._gate.label(name, "condition") for code, name in names.items()}

    def _of_events(self, events: Events) -> dict[str, Any]:
        """An annotation that is a number has become a code, though it may be an ID or a day."""
        codes, names, counts = events.codes.copy(), dict(events.names), events.histogram()
        unused = (code for code in count(_FIRST_NEW_CODE) if code not in counts)
        for code, times in counts.items():
            if times == 1 and str(code) not in names and self._gate.is_free(str(code)):
                codes[events.codes == code] = new = next(unused)
                names[str(new)] = str(code)
        return {"codes": codes, "names": self._named(names), "given_values": events.given_values}

    def _of_anatomy(self, anatomy: Anatomy) -> dict[str, Any]:
        changes = {"dicom": anatomy.dicom and anonymous_series(anatomy.dicom)}
        if anatomy.is_template:
            return changes
        if anatomy is self._result:
            t1, surfaces = face.without_face(anatomy)
        else:
            t1 = _blank(anatomy.t1)
            surfaces = {k: v for k, v in anatomy.surfaces.items() if k not in ("face", "scalp")}
        return changes | {"t1": t1, "surfaces": self.clean(surfaces)}

    def _rows(self, table: Table) -> tuple[tuple[Any, ...], ...]:
        columns = []
        for place, title in enumerate(table.titles):
            cells = [row[place] for row in table.rows]
            if self._is_left_out(title, cells):
                cells = [cell if isinstance(cell, str) else "" for cell in cells]
            is_person = is_personal(title, self._gate)
            rename = self._gate.person if is_person else partial(self._gate.label, noun="text")
            texts = {cell: rename(cell) for cell in cells if isinstance(cell, str)}
            columns.append([texts[e] if isinstance(e, str) else self.clean(e) for e in cells])
        return tuple(zip(*columns, strict=True))


def deidentified(result: T, gate: Gate) -> T:
    """Return `result` with every text passed through the gate, new headers and no face."""
    return cast(T, _Cleaner(gate.including(result), result).clean(result))
