"""A study with all that it reads in one archive, and back."""

import os
import shutil
from collections.abc import Iterator
from contextlib import closing, nullcontext
from itertools import count
from pathlib import Path

from workbench.core.errors import FileError, StudyError, listing
from workbench.core.feedback import stage, warn
from workbench.io.files.access import check_readable, check_writable, writing
from workbench.io.files.archives import ENDING, MANIFEST, extract_archive, write_archive
from workbench.io.files.sets import files_read, opened_as
from workbench.io.files.study_folders import DATABASE
from workbench.study.storage.copying import copy_database
from workbench.study.storage.database import DOCUMENTS
from workbench.study.storage.folders import NOT_COPIED, blaming, new_study
from workbench.study.storage.relinking import StudyFile, study_files
from workbench.study.storage.store import Store
from workbench.study.study import Study, store_of

_FILES = "files"


class _Layout:
    """Where each file goes in the archive. Files that were neighbours stay neighbours."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.files = {self.name_of(file): file for file in _own_files(folder)}
        names = (f"{_FILES}/{number}" for number in count(1))
        self._free = (name for name in names if not (folder / name).exists())
        self._homes: dict[Path, str] = {}
        self._names: dict[Path, str] = {}

    def add(self, path: Path) -> None:
        base = opened_as(path).parent
        for file in files_read(path):
            name = self._place(base, file)
            self.files[name] = file
            self._names.setdefault(file, name)
        for each in (path, opened_as(path)):
            self._names[each] = self._place(base, each)

    def name_of(self, path: Path) -> str:
        """What is left out gets a name inside too, under which it is missing."""
        if path.is_relative_to(self._folder):
            return path.relative_to(self._folder).as_posix()
        return self._names.get(path) or self._place(path.parent, path)

    def _place(self, base: Path, path: Path) -> str:
        if path.is_relative_to(self._folder):
            return self.name_of(path)
        if base not in self._homes:
            self._homes[base] = next(self._free)
        inner = path.relative_to(base).as_posix() if path.is_relative_to(base) else path.name
        return f"{self._homes[base]}/{inner}"


def _own_files(folder: Path) -> Iterator[Path]:
    """Links are not followed here: those that a step has read are added with its files."""
    skipped = shutil.ignore_patterns(*NOT_COPIED, MANIFEST)
    for parent, folders, files in os.walk(folder):
        left_out = skipped(parent, folders + files)
        folders[:] = sorted(set(folders) - left_out)
        paths = (Path(parent, name) for name in sorted(set(files) - left_out))
        yield from (path for path in paths if path.is_file() and not path.is_symlink())


def _check_lost(files: list[StudyFile], skip_missing: bool) -> None:
    lost = [each for each in files if each.state != "present"]
    if not skip_missing and (needed := [each.path for each in lost if each.in_use]):
        raise FileError(
            f"Missing, or changed since it was read: {listing(needed, 3)}. Relink the study, "
            "or pass --skip-missing."
        )
    if lost:
        warn(f"Left out, as missing or changed: {listing(each.path.name for each in lost)}.")


def pack_study(
    study: Study,
    path: str | os.PathLike[str],
    *,
    skip_missing: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write the study, its history and every file that it reads into a zip file; return its path.

    A file in use that is missing or has changed is an error, unless `skip_missing`. The archive
    is not de-identified.
    """
    path, store = Path(path), store_of(study)
    if path.suffix.lower() != ".zip":
        raise FileError(f"The name {path.name!r} must end in .zip, as in Patient{ENDING}.")
    check_writable(path, overwrite)
    if path.resolve().is_relative_to(study.folder):
        raise StudyError("A study cannot be packed into itself. Choose another folder.")
    # Another program may be changing the study: take what it has saved, not what was opened.
    with (
        Study.open(study.folder, read_only=True) if study.read_only else nullcontext(study) as saved
    ):
        with stage(0.0, 0.05):
            files = study_files(saved)
        history = saved.history
    if path.resolve() in {each.path.resolve() for each in files}:
        raise FileError(f"The study reads {path}, so it is never written. Choose another name.")
    _check_lost(files, skip_missing)
    layout = _Layout(study.folder)
    for each in files:
        if each.state == "present":
            layout.add(each.path)
    with blaming(path), writing(path, overwrite) as scratch:
        database = scratch.with_name(DATABASE)
        copy_database(store, database, lambda file: {"path": layout.name_of(file), "was": ""})
        if [each.number for each in store.history()] != [each.number for each in history]:
            raise StudyError("The study was changed while it was being packed. Pack it again.")
        with stage(0.05, 1.0):
            write_archive({DATABASE: database, **layout.files}, scratch)
        database.unlink()
    return path


def unpacked_name(archive: Path) -> str:
    """Return the name of the study in an archive, without any ending."""
    return archive.stem.removesuffix(".study") or "Study"


def unpack_study(
    archive: str | os.PathLike[str], folder: str | os.PathLike[str] | None = None
) -> Path:
    """Unpack a study, whole or not at all, and return its folder: by default beside the archive."""
    archive = Path(archive)
    check_readable(archive)
    folder = Path(folder or archive.parent / f"{unpacked_name(archive)}.study").resolve()
    with new_study(folder) as new:
        extract_archive(archive, new)
        _check_contained(archive, new)
    return folder


def _check_contained(archive: Path, folder: Path) -> None:
    try:
        with closing(Store(folder, create=False, read_only=True)) as store:
            paths = [
                path
                for table, column in DOCUMENTS.items()
                for (text,) in store.query(f"SELECT CAST({column} AS TEXT) FROM {table}")
                for path in store.codec.paths(text or "")
            ]
            if not (outside := [path for path in paths if not path.is_relative_to(folder)]):
                Study(store)
    except StudyError as error:
        reason = str(error).replace(str(folder), archive.name)
        raise FileError(f"{archive} holds no study that can be opened. {reason}") from error
    if outside:
        raise FileError(
            f"{archive} was altered: it refers to {outside[0].name!r}, outside the study. "
            "Pack the study again."
        )
