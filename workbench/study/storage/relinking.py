"""Finding the files of a study again after they were moved or renamed."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from workbench.core.data import Recording
from workbench.core.errors import FileError, listing
from workbench.core.feedback import (
    aside,
    collecting_warnings,
    progress,
    reporting_to,
    stage,
    tracked,
)
from workbench.io.files.access import check_readable
from workbench.io.files.sets import has_fingerprint, size_of, size_within, whole_fingerprint
from workbench.io.recordings import FileSource
from workbench.study.graph import Item
from workbench.study.steps.step import known_step
from workbench.study.storage.codec import anchored, sources_named
from workbench.study.storage.links import Link, links_of
from workbench.study.storage.migration import migrate
from workbench.study.storage.store import Store
from workbench.study.study import Study, maintaining, store_of

FileState = Literal["present", "missing", "changed"]


@dataclass(frozen=True)
class StudyFile:
    """A file or folder that a study has read. One that is not `in_use` serves undo and redo alone.

    It has "changed" also if one of its split parts or companions has changed or is gone.
    """

    path: Path
    fingerprint: str
    state: FileState
    in_use: bool


def reached_items(study: Study) -> list[Item]:
    """Return every state of every item that undo and redo can bring back."""
    changes = (change for change in study.history if change.state != "dropped")
    return [item for change in changes for item in change.items.values() if item]


def study_files(study: Study) -> list[StudyFile]:
    """Return the files that the study has read, each held against its fingerprint."""
    in_use = {link for item in study.graph for link in links_of(item)}
    links = dict.fromkeys(link for item in reached_items(study) for link in links_of(item))
    files = []
    with store_of(study).digests.keeping():
        for done, (path, expected) in enumerate(tracked(list(links))):
            with stage(done / len(links), (done + 1) / len(links)):
                state = _state(path, expected)
            files.append(StudyFile(path, expected, state, (path, expected) in in_use))
    return files


def _state(path: Path, expected: str) -> FileState:
    if has_fingerprint(path, expected):
        return "present"
    return "changed" if os.path.exists(path) else "missing"


def relink(study: Study, place: str | os.PathLike[str]) -> list[tuple[Path, Path]]:
    """Point the study at its missing and changed files, and return their old and new paths.

    `place` is one of them, or a folder to search with all below it. Only a file with the same
    content is taken, whatever its name, so nothing goes stale. The whole history is relinked.
    """
    place = anchored(Path(place))
    with maintaining(study) as store:
        check_readable(place)
        files = study_files(study)
        lost = [each for each in files if each.state != "present"]
        if not lost:
            return []
        moves = _search(place, lost, {each.path for each in files if each.state == "present"})
        if not moves:
            names = listing(dict.fromkeys(each.path.name for each in lost))
            raise FileError(
                f"{place} {'holds nothing with' if place.is_dir() else 'does not have'} the "
                "content "
                f"of {names}. Give the very file that was read, with its split parts and "
                "companions beside it."
            )
        _reopen_recordings(study, store, moves)
        _rewrite(study, store, moves)
        with reporting_to(None):
            migrate(store)
    return [(old, new) for (old, _), new in moves.items()]


def _everything_in(place: Path) -> Iterator[Path]:
    """Deeper ones first: a DICOM series is also found in each folder above it."""
    for folder, folders, files in os.walk(place, topdown=False):
        progress(0.0)
        yield from (Path(folder, name) for name in sorted(files + folders))
    yield place


def _search(place: Path, lost: list[StudyFile], present: set[Path]) -> dict[Link, Path]:
    sizes = {size_within(each.fingerprint) for each in lost}
    wants_folder = not all(map(str.isdigit, sizes))
    fitting: dict[str, list[Path]] = {}
    for path in _everything_in(place):
        progress(0.0)
        if (wants_folder or not os.path.isdir(path)) and (size := size_of(path)) in sizes:
            fitting.setdefault(size, []).append(path)
    moves = {}
    for done, each in enumerate(lost):
        candidates = fitting.get(size_within(each.fingerprint), [])
        with stage(done / len(lost), (done + 1) / len(lost)):
            if found := _match(each, candidates, present - {place}):
                moves[each.path, each.fingerprint] = anchored(found)
    return moves


def _match(lost: StudyFile, candidates: list[Path], taken: set[Path]) -> Path | None:
    """A fingerprint of release 1 cannot tell a large file from a mended copy of it. The name then
    decides; without it, the fitting files must all be the same, and be no other of the study's."""
    old, alike = lost.path, []
    for path in sorted(candidates, key=lambda p: (p.name != old.name, p.suffix != old.suffix)):
        progress(0.0)
        with suppress(FileError), aside():
            if has_fingerprint(path, lost.fingerprint):
                if (whole := whole_fingerprint(path)) == lost.fingerprint:
                    return path
                if anchored(path) not in taken:
                    alike.append((path, whole))
    alike = [each for each in alike if each[0].name == old.name] or alike
    if len({whole for _, whole in alike}) > 1:
        raise FileError(
            f"{listing(path for path, _ in alike)} differ, and the study cannot tell which of "
            f"them was {old.name}: release 1 read only pieces of it. Give the file itself."
        )
    return alike[0][0] if alike else None


def _relinked(item: Item, moves: Mapping[Link, Path]) -> Item:
    own = {link[0]: moves[link] for link in links_of(item) if link in moves}

    def moved(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(moved, value))
        return own.get(anchored(value), value) if isinstance(value, Path) else value

    parameters = {name: moved(value) for name, value in item.parameters.items()}
    return replace(item, parameters=parameters) if own else item


def _reopen_recordings(study: Study, store: Store, moves: Mapping[Link, Path]) -> None:
    """Their readers know best where the split parts and companions now are."""
    opened = (item for item in reached_items(study) if item.holds(Recording) and not item.sources)
    moved = (new for item in opened if (new := _relinked(item, moves)) is not item)
    for item in {(item.key, *links_of(item)): item for item in moved}.values():
        step = known_step(item.step)
        if step and all(has_fingerprint(*link) for link in links_of(item)):
            # Once a copy is taken over, it is too late to cancel.
            with collecting_warnings(), reporting_to(None):
                source = step(**item.parameters).source
            if isinstance(source, FileSource):
                store.copies.take_over(source, sources_named(store.result_document(item.key)))


def _rewrite(study: Study, store: Store, moves: Mapping[Link, Path]) -> None:
    def moved(path: Path) -> dict[str, str]:
        for (old, _), new in moves.items():
            if path.is_relative_to(old) and not os.path.exists(path):
                return store.codec.encoded_path(new / path.relative_to(old))
        return store.codec.encoded_path(path)

    rows = [
        (
            store.items_text(
                {n: i and _relinked(i, moves) for n, i in each.items.items()}, each.number
            ),
            each.number,
        )
        for each in study.history
    ]
    with store.saving() as database:
        database.executemany("UPDATE edits SET changes = ? WHERE number = ?", rows)
        store.change_result_paths(database, moved)
