"""Results that came from Python, each in one file of the study, which is opened like any other.

A file has `_MARK`, the arrays and samples, the result's document, and where that document begins.
"""

import hashlib
import re
import struct
from pathlib import Path
from typing import IO, Any

import numpy as np

from workbench.core.data import Array, ArraySource
from workbench.core.errors import FileError
from workbench.core.feedback import tracked
from workbench.io.exchange.samples import KeptSamples, RawSamples
from workbench.io.files.access import cut_short, reading, unwritable, writing
from workbench.io.files.guarding import files_behind
from workbench.io.files.scratch import scratch_folder
from workbench.io.recordings import FileSource
from workbench.study.storage.codec import Codec, DamagedError, array_of_npy, npy_of

ENDING = ".object"
_FOLDER = "objects"
_MARK = b"MEG Workbench object 1\n"
_PLACE = struct.Struct("<Q")
_VALUES_AT_ONCE = 2_000_000
_Source = ArraySource | FileSource | KeptSamples | RawSamples


def _shape(source: _Source) -> tuple[int, int]:
    if isinstance(source, ArraySource):
        return source.samples.shape[0], source.samples.shape[1]
    width = len(source.analog) if isinstance(source, FileSource) else source.n_channels
    return width, source.n_samples


class _InOneFile(Codec):
    def __init__(self, path: Path, file: IO[bytes]) -> None:
        super().__init__(path.parent)
        self._path, self._file, self.digest = path, file, hashlib.sha256()
        self._sources_at: dict[int, dict[str, Any]] = {}

    def put(self, *contents: Any) -> int:
        """Append the `contents`, and return where they begin."""
        start = self._file.tell()
        for each in contents:
            self._file.write(each)
            self.digest.update(each)
        return start

    def _encoded(self, value: Any, records: dict[int, tuple[int, Any, Any]]) -> Any:
        if isinstance(value, np.ndarray):
            header, content = npy_of(value)
            return {"bytes": [self.put(header, content.data), len(header) + len(content)]}
        if not isinstance(value, _Source):
            return super()._encoded(value, records)
        if id(value) not in self._sources_at:
            (width, count), start = _shape(value), self._file.tell()
            step = max(_VALUES_AT_ONCE // width, 1)
            for at in tracked(range(0, count, step)):
                block = value.read(at, min(at + step, count), np.arange(width))
                self.put(np.ascontiguousarray(block.T, "<f8").data)
            self._sources_at[id(value)] = {"samples": [start, width, count]}
        return self._sources_at[id(value)]

    def _decoded(self, value: Any, records: list[Any]) -> Any:
        match value:
            case {"bytes": [int(start), int(size)]}:
                return self._array_at(start, size)
            case {"samples": [int(start), int(width), int(count)]}:
                self._check_within(start, 8 * width * count)
                return KeptSamples(self._path, start, width, count)
        return super()._decoded(value, records)

    def _check_within(self, start: int, size: int) -> None:
        if not 0 <= start <= start + size <= self._path.stat().st_size:
            raise cut_short(self._path)

    def _array_at(self, start: int, size: int) -> Array:
        self._check_within(start, size)
        self._file.seek(start)
        return array_of_npy(self._file.read(size))


def file_name(result: Any) -> str:
    """Return a name for the result's file: that of the one it was read from, or else its type."""
    files = files_behind(result)
    name = re.sub(r"(\.\w{1,4})+$", "", min(files).name) if len(files) == 1 else ""
    return f"{name.removesuffix(ENDING) or type(result).__name__}{ENDING}"


def keep_object(result: Any, study: Path) -> Path:
    """Write a record with all its samples into the folder `study`, and return the file.

    Equal records share one file.
    """
    try:
        (study / _FOLDER).mkdir(exist_ok=True)
        with scratch_folder(study / _FOLDER) as scratch:
            with (draft := Path(scratch, "draft")).open("wb") as file:
                codec = _InOneFile(draft, file)
                codec.put(_MARK)
                codec.put(_PLACE.pack(codec.put(codec.dumps(result).encode())))
            folder = study / _FOLDER / codec.digest.hexdigest()[:20]
            folder.mkdir(exist_ok=True)
            new = folder / file_name(result)
            with writing(path := next(folder.glob(f"*{ENDING}"), new)) as place:
                draft.replace(place)
    except OSError as error:
        raise unwritable(study, error) from error
    return path


def read_object(path: Path) -> Any:
    """Return the record in a file of `keep_object`. A recording's samples are read on demand."""
    with reading(path, "a result from Python"), path.open("rb") as file:
        if file.read(len(_MARK)) != _MARK:
            raise FileError(f"{path} is not a result that a study kept, despite its name.")
        end = file.seek(-_PLACE.size, 2)
        if not len(_MARK) <= (start := _PLACE.unpack(file.read())[0]) < end:
            raise cut_short(path)
        file.seek(start)
        try:
            return _InOneFile(path.absolute(), file).loads(file.read(end - start).decode())
        except DamagedError as error:
            raise FileError(f"{path} is damaged. Add its result to the study again.") from error
