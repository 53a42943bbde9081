"""What all readers and writers share: clear errors, fingerprints and all-or-nothing output."""

import errno
import gzip
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from workbench.core.errors import FileError, WorkbenchError
from workbench.io.files.digests import digest, has_large, sampled_digest, stamp_of
from workbench.io.files.mne_warnings import listening, tell
from workbench.io.files.scratch import scratch_folder
from workbench.io.vendors.kinds import runs_of_4d, runs_of_artemis, runs_of_fil

_STUDY_PARTS = ("study.sqlite", "arrays/*.npy")
_MEASUREMENT_PARTS = ("*meg4", "*.res4", "[ce],rf*")
_SUBJECT_PARTS = (
    *("*.surf", "anatomy.json", "bem/*.surf", "bem/watershed/*_surface"),
    *(f"bem/*-{name}.fif" for name in ("bem", "head", "head-dense", "fiducials")),
    *(f"mri/{name}.mgz" for name in ("T1", "orig", "rawavg", "brain", "aseg", "aparc+aseg")),
    *(f"surf/?h.{name}" for name in ("white", "pial*", "inflated", "sphere.reg", "curv", "sulc")),
    *("mri/transforms/talairach.xfm", "label/?h.aparc.annot"),
)
_ALWAYS_UNZIPPED, _LARGEST_RATIO = 1 << 30, 100
_DICOM_DEPTH = 5
DICOM_MARK_BYTES = 132

MNE_LOCK = threading.RLock()
"""Importing mne's lazy modules from two threads at once can fail."""


def check_readable(path: Path) -> None:
    if not path.exists():
        raise FileError(f"{path} does not exist. Check the name and the folder.")
    if path.is_file() and path.stat().st_size == 0:
        raise FileError(f"{path} is empty (0 bytes). Copy it again from its source.")


def _first_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".")


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into a `FileError`, and pass on what mne
    warns of, however quiet it was told to be."""
    try:
        check_readable(path)
        with listening() as heard:
            yield
        tell(heard)
    except (WorkbenchError, Warning):
        raise
    except PermissionError as error:
        raise FileError(f"{path} cannot be read: permission denied.") from error
    except Exception as error:
        if is_disk_full(error) or "No usable temporary directory" in str(error):
            raise FileError(
                f"{path} cannot be read: the disk for temporary files is full. Free some space."
            ) from error
        raise FileError(
            f"{path} cannot be read as {what}; it may be damaged or cut short "
            f"({_first_line(error)})."
        ) from error


def is_zipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def unzipped_size(path: Path, copy: IO[bytes] | None = None) -> int:
    """Unzip the file, into `copy` if there is one. It stops where no recording would."""
    most, size = max(_ALWAYS_UNZIPPED, _LARGEST_RATIO * path.stat().st_size), 0
    with gzip.open(path) as source:
        while piece := source.read(1 << 20):
            if (size := size + len(piece)) > most:
                raise FileError(
                    f"{path} unzips to over {_LARGEST_RATIO} times its size, which measured data "
                    "do not. If you trust it, unzip it yourself and open the result."
                )
            if copy:
                copy.write(piece)
    return size


@contextmanager
def unzipped(path: Path) -> Iterator[Path]:
    """Yield the file, or a plain copy of a gzipped one: each seek backwards would unzip it anew."""
    if not is_zipped(path):
        yield path
        return
    with scratch_folder() as scratch:
        plain = Path(scratch, path.name.removesuffix(".gz"))
        with plain.open("wb") as copy:
            unzipped_size(path, copy)
        yield plain


def cut_short(path: Path) -> FileError:
    return FileError(f"{path} is cut short (truncated). Copy it again from its source.")


def check_writable(path: Path, overwrite: bool) -> None:
    if not path.parent.is_dir():
        raise FileError(f"The folder {path.parent} does not exist. Create it first.")
    if path.is_dir():
        raise FileError(f"{path} is a folder. Give a file name.")
    if path.exists() and not overwrite:
        raise FileError(f"{path} exists already. Choose another name, or pass --overwrite.")


@contextmanager
def writing(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """Yield a scratch path. What is written there or beside it moves into place only on success."""
    check_writable(path, overwrite)
    try:
        with scratch_folder(path.parent) as scratch:
            yield Path(scratch, path.name)
            written = sorted(Path(scratch).iterdir())
            for part in written:
                check_writable(path.parent / part.name, overwrite)
                with part.open("r+b") as file:
                    os.fsync(file.fileno())
            for part in written:
                part.replace(path.parent / part.name)
    except OSError as error:
        raise unwritable(path, error) from error
    sync_folder(path.parent)


def is_disk_full(error: BaseException | None) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def unwritable(path: Path, error: OSError) -> FileError:
    way_out = (
        "Free some space, or choose another disk"
        if is_disk_full(error)
        else "Choose another folder"
    )
    return FileError(f"{path} cannot be written: {error.strerror or error}. {way_out}.")


def sync_folder(folder: Path) -> None:
    """Sync the folder, where the system can, so that a new name in it outlasts a power cut."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def starts_as_dicom(start: bytes) -> bool:
    """Return whether a file that begins with these bytes is DICOM.

    Old files lack the preamble, and begin with one of the first tags of group 8.
    """
    bare = start[:4] in (b"\x08\0\0\0", b"\x08\0\x05\0", b"\x08\0\x08\0")
    return bare or start[DICOM_MARK_BYTES - 4 : DICOM_MARK_BYTES] == b"DICM"


def is_dicom(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return starts_as_dicom(file.read(DICOM_MARK_BYTES))


def dicom_files(path: Path) -> Iterator[Path]:
    """Yield the DICOM files under a folder or a DICOMDIR index, or beside any other file."""
    folder = path if path.is_dir() else path.parent
    depth = _DICOM_DEPTH if path.is_dir() or path.name.upper() == "DICOMDIR" else 1
    for level in range(depth):
        for each in sorted(folder.glob("*/" * level + "*")):
            if os.access(each, os.R_OK) and is_dicom(each):
                yield each


def main_parts(path: Path) -> list[Path]:
    """Return the files that reading `path` depends on. Results saved among them do not count."""
    if not path.is_dir():
        return list(dicom_files(path)) if is_dicom(path) else [path]
    for patterns in (_STUDY_PARTS, _MEASUREMENT_PARTS, _SUBJECT_PARTS):
        if found := {part for each in patterns for part in path.glob(each) if part.is_file()}:
            return sorted(found)
    return runs_of_artemis(path) or runs_of_fil(path) or runs_of_4d(path) or list(dicom_files(path))


def stamp(path: Path) -> tuple[int, int] | None:
    """Return the size and the time of writing, which a new name or new rights leave as they are."""
    found = stamp_of(path)
    return found and (found.size, found.written)


def is_large(path: Path) -> bool:
    """Return whether taking the file's fingerprint would keep a user waiting."""
    with reading(path, "a file"):
        return has_large(main_parts(path))


def fingerprint(path: Path, sampled: bool = False) -> str:
    """Return a digest of all of a file, which is read only if it was touched since the last one.

    Of a folder (CTF, 4D, a subject, DICOM), the files that are read count; of a DICOM file, its
    neighbours too. `sampled` gives the fingerprint of format 1.
    """
    with reading(path, "a file"):
        return (sampled_digest if sampled else digest)(main_parts(path))
