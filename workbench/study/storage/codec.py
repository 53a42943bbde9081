"""Records to JSON and back. Only declared record types are built, so a study never runs code."""

import base64
import hashlib
import io
import json
import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from tokenize import TokenError
from typing import Any, Protocol
from weakref import WeakValueDictionary

import numpy as np

from workbench.core.data.shapes import unchecked
from workbench.core.errors import PluginError, StudyError
from workbench.core.on_demand import request
from workbench.core.record import RECORD_TAGS, RECORD_TYPES, Array
from workbench.io.files.access import writing
from workbench.io.recordings import FileSource

_LARGEST_INLINE = 16_384
_SIGNS_OF_DAMAGE = ValueError, TypeError, LookupError, AttributeError, RecursionError
_SOURCE = re.compile(r'{"source": "([0-9a-f]{64})"}')
PATH_MARK = '"was": '
"""In the text of every document that holds a path."""


class DamagedError(StudyError):
    """A stored result cannot be read back. It can be recomputed.

    `number` is that of its item, where that is known.
    """

    def __init__(self, message: str, number: int | None = None) -> None:
        super().__init__(message)
        self.number = number


class ClearedError(DamagedError):
    """A result is not stored any more."""


class SourceFinder(Protocol):
    def identify(self, source: FileSource) -> str: ...

    def find(self, identity: str) -> FileSource: ...


def anchored(path: Path) -> Path:
    """Return an absolute path.

    A link to a file keeps its name, and so its ending and its neighbours.
    """
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def arrays_named(text: str) -> set[str]:
    """Return the digests of the array files that a document needs."""
    return set(re.findall(r'"array": "([0-9a-f]{64})"', text))


def sources_named(text: str) -> set[str]:
    """Return the identities of the recordings that a document reads."""
    return set(_SOURCE.findall(text))


def with_sources(text: str, identities: Mapping[str, str]) -> str:
    """Return the document with these identities of recordings replaced."""
    return _SOURCE.sub(lambda old: json.dumps({"source": identities.get(old[1], old[1])}), text)


def npy_of(array: Array) -> tuple[bytes, Array]:
    """The header and the bytes of a .npy file, without the copies that `np.save` would make."""
    if array.dtype.hasobject:
        raise TypeError("A study cannot store an array of Python objects.")
    header, layout = io.BytesIO(), np.lib.format.header_data_from_array_1_0(array)
    np.lib.format.write_array_header_1_0(header, layout)
    flat = array.ravel("F" if layout["fortran_order"] else "C")
    return header.getvalue(), flat.view(np.uint8)


def array_of_npy(content: bytes) -> Array:
    """The header is checked first: NumPy would allocate whatever it claims."""
    file = io.BytesIO(content)
    try:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    except (SyntaxError, TokenError) as error:
        raise ValueError("an array's header is unreadable") from error
    if math.prod(shape) * dtype.itemsize != len(content) - file.tell():
        raise ValueError("an array is not of its stated size")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _holds(path: Path, digest: str) -> bool:
    if not path.exists():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == digest


def _record_type(tag: str) -> type:
    """The tag only chooses among the plugins that the user has: it is never a name to import."""
    if tag not in RECORD_TYPES:
        try:
            request("record", tag)
        except PluginError as error:
            raise StudyError(f"The result holds {tag!r} data. {error}") from error
    if tag not in RECORD_TYPES:
        raise StudyError(
            f"The result holds {tag!r} data, of a plugin that is missing. It is kept, and shows "
            "again once the plugin is installed."
        )
    return RECORD_TYPES[tag]


class Codec:
    """A writer and reader of records as JSON documents.

    Large arrays go to `folder`/arrays under their digest, so equal ones are stored once.

    Paths are kept relative to `folder` and as they were: the study may move with its recordings
    or without them. With `sources`, a recording's files are kept there and not in the document.
    """

    def __init__(self, folder: Path, sources: SourceFinder | None = None) -> None:
        self._folder, self._sources = folder, sources
        self._loaded: WeakValueDictionary[str, Array] = WeakValueDictionary()

    def dumps(self, value: Any) -> str:
        records: dict[int, tuple[int, Any, Any]] = {}
        root = self._encoded(value, records)
        return json.dumps({"root": root, "records": [entry for _, entry, _ in records.values()]})

    def loads(self, text: str) -> Any:
        try:
            document = json.loads(text)
            records: list[Any] = []
            for tag, values in document["records"]:
                kind = _record_type(tag)
                arguments = {name: self._decoded(value, records) for name, value in values.items()}
                with unchecked():
                    records.append(kind(**arguments))
            return self._decoded(document["root"], records)
        except _SIGNS_OF_DAMAGE as error:
            raise DamagedError(f"A stored result is damaged ({error}). Recompute it.") from error

    def with_paths(self, text: str, change: Callable[[Path], dict[str, str]]) -> str:
        """Return the document with each path replaced.

        No record is built, so no plugin is needed.
        """

        def changed(value: Any) -> Any:
            match value:
                case list():
                    return list(map(changed, value))
                case {"map": dict(members)}:
                    return {"map": in_each(members)}
                case {"path": str(), "was": str()}:
                    return change(self._decoded(value, []))
            return value

        def in_each(members: dict[str, Any]) -> dict[str, Any]:
            return {name: changed(each) for name, each in members.items()}

        try:
            document = json.loads(text)
            records = [[tag, in_each(values)] for tag, values in document["records"]]
            return json.dumps({"root": changed(document["root"]), "records": records})
        except _SIGNS_OF_DAMAGE:
            return text  # It is found damaged when it is read.

    def paths(self, text: str) -> list[Path]:
        found: list[Path] = []

        def note(path: Path) -> dict[str, str]:
            found.append(path)
            return {}

        if PATH_MARK in text:
            self.with_paths(text, note)
        return found

    def _encoded(self, value: Any, records: dict[int, tuple[int, Any, Any]]) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, tuple | list):
            return [self._encoded(member, records) for member in value]
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            return {"map": {key: self._encoded(each, records) for key, each in value.items()}}
        if isinstance(value, Path):
            return self.encoded_path(anchored(value))
        if isinstance(value, FileSource) and self._sources:
            return {"source": self._sources.identify(value)}
        if isinstance(value, np.ndarray):
            return self._encoded_array(value)
        if type(value) not in RECORD_TAGS:
            raise TypeError(
                f"A study cannot store {type(value).__name__}; declare it with @record."
            )
        if id(value) not in records:
            values = {f.name: self._encoded(getattr(value, f.name), records) for f in fields(value)}
            records[id(value)] = len(records), [RECORD_TAGS[type(value)], values], value
        return {"record": records[id(value)][0]}

    def encoded_path(self, path: Path) -> dict[str, str]:
        try:
            relative = Path(os.path.relpath(path, self._folder))
        except ValueError:  # On another Windows drive.
            relative = path
        return {"path": relative.as_posix(), "was": str(path)}

    def _encoded_array(self, array: Array) -> dict[str, str]:
        header, content = npy_of(array)
        if len(header) + len(content) <= _LARGEST_INLINE:
            return {"npy": base64.b64encode(header + content.tobytes()).decode()}
        hashed = hashlib.sha256(header)
        hashed.update(content.data)
        digest = hashed.hexdigest()
        path = self._folder / "arrays" / f"{digest}.npy"
        if not _holds(path, digest):
            with writing(path) as scratch, scratch.open("wb") as file:
                file.write(header)
                file.write(content.data)
        return {"array": digest}

    def _decoded(self, value: Any, records: list[Any]) -> Any:
        match value:
            case list():
                return tuple(self._decoded(member, records) for member in value)
            case {"map": dict(members)}:
                return {key: self._decoded(each, records) for key, each in members.items()}
            case {"record": int(number)}:
                return records[number]
            case {"path": str(relative), "was": str(absolute)}:
                beside = Path(os.path.normpath(self._folder / relative))
                stayed = not os.path.exists(beside) and os.path.exists(absolute)
                return Path(absolute) if stayed else beside
            case {"source": str(identity)} if self._sources:
                return self._sources.find(identity)
            case {"npy": str(text)}:
                return array_of_npy(base64.b64decode(text))
            case {"array": str(digest)} if re.fullmatch("[0-9a-f]{64}", digest):
                return self._array(digest)
            case dict():
                raise ValueError("an unknown kind of value")
        return value

    def _array(self, digest: str) -> Array:
        if (known := self._loaded.get(digest)) is not None:
            return known
        try:
            content = (self._folder / "arrays" / f"{digest}.npy").read_bytes()
        except OSError as error:
            raise ValueError("an array is missing") from error
        if hashlib.sha256(content).hexdigest() != digest:
            raise ValueError("an array has changed")
        self._loaded[digest] = array = array_of_npy(content)
        return array
