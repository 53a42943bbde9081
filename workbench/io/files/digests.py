"""Digests of all that files hold, remembered for as long as nothing touches the files."""

import hashlib
import json
import os
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import IO, NamedTuple

import xxhash

from workbench.core.errors import CancelledError, FileError
from workbench.core.feedback import checkpoint, progress

LARGEST_SMALL = 1 << 24
"""Bytes. Up to this size, a file's fingerprint is the same as in format 1, which read all of it."""
OF_LARGE = "xxh3-"
"""Begins the digest of files of which one is large, and so tells it from a sampled one."""

_BLOCK = 1 << 20
_SAMPLES, _SAMPLE_BYTES = 16, 1 << 16
_SECOND = 10**9
_FINE_TICK, _COARSE_TICK = _SECOND // 50, 2 * _SECOND
_ATTEMPTS = 2


class Stamp(NamedTuple):
    """The marks that change when a file does, and cost no reading. Times are in ns.

    A program can set `written` back, but not `touched`, which is Unix's ctime.
    """

    size: int
    written: int
    touched: int
    inode: int

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        status = path.stat()
        return cls(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)


class Memo(NamedTuple):
    """The `digest` that files had in the `state` that stands for their stamps."""

    state: str
    digest: str


_memos: dict[str, Memo] = {}
_recalled: dict[tuple[str, str], str] = {}
_cancelled: dict[tuple[str, Stamp], tuple[xxhash.xxh3_128, int]] = {}
_turns: dict[str, threading.Lock] = {}
_noted: ContextVar[tuple[set[str], ...]] = ContextVar("digested", default=())


def stamp_of(path: Path) -> Stamp | None:
    """Return the file's stamp, or None if it is not there."""
    try:
        return Stamp.of(path)
    except OSError:
        return None


def has_large(files: Sequence[Path]) -> bool:
    return any(file.stat().st_size > LARGEST_SMALL for file in files)


def digest(files: Sequence[Path]) -> str:
    """Return a digest of every byte of the files, in their order. Large ones report progress."""
    place = _brief([os.path.realpath(file) for file in files])
    for places in _noted.get():
        places.add(place)
    with _turn(place):
        for _ in range(_ATTEMPTS):
            stamps = list(map(Stamp.of, files))
            state, memo = _brief(stamps), _memos.get(place)
            found = memo.digest if memo and memo.state == state else _recalled.get((place, state))
            if not found:
                is_settled = _settle(stamps)
                found = _read(files, [each.size for each in stamps])
                if stamps != list(map(Stamp.of, files)):
                    continue
                if not is_settled:
                    return found
            _memos[place] = Memo(state, found)
            return found
    raise FileError(f"{files[0]} is being written. Try again when it is complete.")


def sampled_digest(files: Sequence[Path]) -> str:
    """Return release 1's digest, from 16 pieces of a large file.

    It serves only for comparing with that release's own.
    """
    if not has_large(files):
        return digest(files)
    return _read(files, [file.stat().st_size for file in files], sampling=True)


@contextmanager
def noting(places: set[str]) -> Iterator[None]:
    """Add to `places` the names under which the digests that are asked for are remembered."""
    token = _noted.set((*_noted.get(), places))
    try:
        yield
    finally:
        _noted.reset(token)


def remembered(place: str) -> Memo | None:
    return _memos.get(place)


def recall(memos: Mapping[str, Memo]) -> None:
    """Take over what another process remembered. It counts only while the stamps are the same."""
    _recalled.update({(place, memo.state): memo.digest for place, memo in memos.items()})


def _brief(value: object) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(value).encode())


@contextmanager
def _turn(place: str) -> Iterator[None]:
    """A second thread waits for the first one's digest, and can be cancelled meanwhile."""
    lock = _turns.setdefault(place, threading.Lock())
    while not lock.acquire(timeout=0.1):
        checkpoint()
    try:
        yield
    finally:
        lock.release()


def _settle(stamps: Sequence[Stamp]) -> bool:
    """Wait until a write would change the stamps: within one tick of the disk's clock it need not.

    False, and no waiting, where it is quicker to read the files again next time.
    """
    now, left = time.time_ns(), 0
    for moment in (moment for each in stamps for moment in (each.written, each.touched)):
        tick = _FINE_TICK if moment % _SECOND else _COARSE_TICK
        left = max(left, min(moment + tick - now, tick))
    if left > _FINE_TICK and sum(each.size for each in stamps) <= LARGEST_SMALL:
        return False
    for slept in range(0, left, _FINE_TICK):
        if slept:
            checkpoint()
        time.sleep(min(left - slept, _FINE_TICK) / _SECOND)
    return True


def _read(files: Sequence[Path], sizes: Sequence[int], sampling: bool = False) -> str:
    whole, done, total = hashlib.sha256(), 0, sum(sizes)
    for path, size in zip(files, sizes, strict=True):
        whole.update(str(size).encode())
        with path.open("rb") as file:
            if size <= LARGEST_SMALL:
                whole.update(file.read(size))
            elif sampling:
                for piece in range(_SAMPLES):
                    file.seek((size - _SAMPLE_BYTES) * piece // (_SAMPLES - 1))
                    whole.update(file.read(_SAMPLE_BYTES))
            else:
                whole.update(_of_large(file, size, done, total))
        done += size
        if total > LARGEST_SMALL and not sampling:
            progress(done / total)
    is_marked = max(sizes, default=0) > LARGEST_SMALL and not sampling
    return OF_LARGE * is_marked + whole.hexdigest()[:32]


def _of_large(file: IO[bytes], size: int, before: int, total: int) -> bytes:
    """A view cancels its reading whenever the user moves on, so the next one goes on from there."""
    name = os.path.realpath(file.name), Stamp.of(Path(file.name))
    hashed, start = _cancelled.pop(name, (xxhash.xxh3_128(), 0))
    file.seek(start)
    for at in range(start, size, _BLOCK):
        if not at % LARGEST_SMALL:
            try:
                progress((before + at) / total)
            except CancelledError:
                if at:
                    _cancelled[name] = hashed, at
                raise
        hashed.update(file.read(_BLOCK))
    return hashed.digest()
