"""The DICOM files of a folder or an archive. Archives are read in memory; nothing is extracted."""

import io
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from workbench.core.errors import FileError
from workbench.core.feedback import progress, tracked
from workbench.io.files.access import DICOM_MARK_BYTES, dicom_files, starts_as_dicom
from workbench.io.files.archives import BOUNDED_METHODS

ARCHIVES = (".zip", ".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2")
_MOST_MEMBERS = 100_000
_MOST_MEMBER_BYTES = 1 << 29
_MOST_BYTES = 1 << 32


def is_archive(path: Path) -> bool:
    return path.is_file() and path.name.lower().endswith(ARCHIVES)


def _members(path: Path) -> Iterator[tuple[str, int, IO[bytes] | None]]:
    """Each member's name, size and, if it is a plain file, content."""
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as zipped:
            for entry in tracked(zipped.infolist()):
                if entry.flag_bits & 1:
                    raise FileError(f"{path} needs a password. Unpack it and give the folder.")
                if entry.compress_type not in BOUNDED_METHODS:
                    raise FileError(
                        f"{path} is compressed unusually. Unpack it and give the folder."
                    )
                with zipped.open(entry) as content:
                    yield entry.filename, entry.file_size, content
        return
    with path.open("rb") as file, tarfile.open(fileobj=file) as tar:
        for member in tar:
            progress(file.tell() / path.stat().st_size)
            yield member.name, member.size, tar.extractfile(member) if member.isfile() else None


def dicom_streams(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    """Yield each DICOM file's name and content, always in the same order."""
    if not is_archive(path):
        for each in tracked(list(dicom_files(path))):
            with each.open("rb") as file:
                yield each.name, file
        return
    total = 0
    for count, (name, size, content) in enumerate(_members(path)):
        total += size
        if count >= _MOST_MEMBERS or size > _MOST_MEMBER_BYTES or total > _MOST_BYTES:
            raise FileError(
                f"{path} is too large to read as an archive. Unpack the T1 and give its folder."
            )
        if content and starts_as_dicom(start := content.read(DICOM_MARK_BYTES)):
            yield name, io.BytesIO(start + content.read(size))
