"""All-or-nothing output of a folder, which may exist and hold other files."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from workbench.core.errors import FileError
from workbench.io.files.access import unwritable
from workbench.io.files.scratch import scratch_folder


def check_folder(folder: Path, names: Iterable[str | Path], overwrite: bool) -> None:
    """Refuse a `folder` in which the files `names` cannot or may not be written."""
    if not folder.parent.is_dir():
        raise FileError(f"The folder {folder.parent} does not exist. Create it first.")
    for name in names:
        for parent in Path(name).parents:
            if (folder / parent).is_file():
                raise FileError(f"{folder / parent} is a file, not a folder. Choose another name.")
        if (folder / name).is_dir():
            raise FileError(f"{folder / name} is a folder, not a file. Choose another name.")
        if (folder / name).exists() and not overwrite:
            raise FileError(
                f"{folder / name} exists already. Choose another folder, or pass --overwrite."
            )


@contextmanager
def writing_folder(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a new folder's path. Its files move into `folder` only on success."""
    check_folder(folder, [], overwrite)
    try:
        near = folder if folder.is_dir() else folder.parent
        with scratch_folder(near) as scratch:
            new = Path(scratch, "new", folder.resolve().name)
            yield new
            names = sorted(path.relative_to(new) for path in new.rglob("*") if path.is_file())
            check_folder(folder, names, overwrite)
            for name in names:
                with (new / name).open("r+b") as file:
                    os.fsync(file.fileno())
            if folder.is_dir():
                _merge(new, names, folder, Path(scratch))
            else:
                new.rename(folder)
    except OSError as error:
        raise unwritable(folder, error) from error


def _merge(new: Path, names: list[Path], folder: Path, attic: Path) -> None:
    """Move the files in. If one fails, all is put back as it was."""
    with ExitStack() as undo:
        for number, name in enumerate(names):
            for parent in reversed(name.parents):
                if not (folder / parent).is_dir():
                    (folder / parent).mkdir()
                    undo.callback((folder / parent).rmdir)
            target = folder / name
            if os.path.lexists(target):
                undo.callback(target.replace(attic / str(number)).replace, target)
            undo.callback((new / name).replace(target).unlink)
        undo.pop_all()
