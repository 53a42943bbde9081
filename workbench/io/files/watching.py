"""Noticing that the files of a recording move or change while their samples are being read."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from workbench.core.errors import FileError
from workbench.io.files.digests import stamp_of

T = TypeVar("T")
Verify = Callable[[], list[Path]]
"""Raises unless the files have their fingerprints, and returns those that have no whole one."""


def gone(path: Path) -> FileError:
    return FileError(f"The recording {path} is gone. Put it back, or relink the study.")


def changed(path: Path, how: str = "") -> FileError:
    return FileError(
        f"{path} has changed since it was opened{how}. Put the original back, relink the study "
        "to a copy of it, or open the file anew."
    )


class FileWatch:
    """A guard that holds files to the stamps that they have when it is made."""

    def __init__(self, files: Iterable[Path]) -> None:
        self._stamps = {file: stamp_of(file) for file in files}

    def read(self, read: Callable[[], T], verify: Verify) -> T:
        """Call `read`, and return its result once the files are found unchanged.

        They are checked afterwards, so that a change during the reading counts, or explains its
        failure.
        """
        while True:
            before = self._stamps
            try:
                result = read()
            except FileError:
                self._check(verify)
                raise
            self._check(verify)
            if self._stamps is before:  # Otherwise the content may have come back only just now.
                return result

    def _check(self, verify: Verify) -> None:
        stamps = {file: stamp_of(file) for file in self._stamps}
        if stamps == self._stamps:
            return
        for file, now in stamps.items():
            if now is None:
                raise gone(file)
            if (before := self._stamps[file]) and now.size < before.size:
                raise changed(file, ": it was cut short, or replaced by a smaller file")
        for file in verify():
            now, before = stamps.get(file), self._stamps.get(file)
            # A new name or new rights touch a file too, and no digest can show that it is the same.
            if now and before and (now.size, now.written) != (before.size, before.written):
                raise FileError(
                    f"{file} was written to while it was open, and may have changed. Open it again."
                )
        self._stamps = stamps
