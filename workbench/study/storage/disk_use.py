"""What a study takes on disk, and clearing the results that it can do without."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from workbench.core.data import Recording
from workbench.core.errors import StudyError, unknown
from workbench.core.feedback import stage, tracked
from workbench.core.messages import restored
from workbench.io.files.study_folders import DATABASE
from workbench.study.graph import RELEASE, Graph, Item
from workbench.study.steps.step import known_step, lacks_plugin
from workbench.study.storage.codec import arrays_named
from workbench.study.storage.connection import parsed
from workbench.study.storage.database import lacks_room
from workbench.study.storage.links import Link, links_of
from workbench.study.storage.relinking import reached_items, study_files
from workbench.study.storage.results import would_repeat
from workbench.study.storage.store import Store
from workbench.study.study import Study, maintaining, store_of

Clearing = Literal["unused", "earlier", "all"]
SMALLEST_CLEARED = 100_000
"""Bytes. Events, dipoles and notes would free next to nothing, and many views need them."""


@dataclass(frozen=True)
class ResultSize:
    """The bytes of one item's result; an array that results share counts for each of them.

    `kept` says why it is never cleared, and is empty if it can be recomputed.
    """

    item: Item
    size: int
    cleared: bool
    kept: str


@dataclass(frozen=True)
class DiskUse:
    """A study's bytes. `files` are those of the `total` that are no results, such as reports.

    `clearable` gives about what `clear_results` would free, for each value of its `what`.
    """

    total: int
    files: int
    results: tuple[ResultSize, ...]
    clearable: dict[str, int]


def size_text(size: int) -> str:
    """Return a size in bytes as text for people, in decimal units."""
    for unit, factor in (("GB", 1e9), ("MB", 1e6)):
        if size >= factor:
            return f"{size / factor:.1f} {unit}"
    return f"{size / 1e3:.0f} kB"


def _bytes_in(folder: Path) -> int:
    total = 0
    for parent, _, files in os.walk(folder):
        for name in files:
            with suppress(OSError):
                total += Path(parent, name).lstat().st_size
    return total


_Stored = Mapping[str, Sequence[str]]
"""The keys of the stored results, with their warnings."""


class _Holdings:
    """The stored results, with the array files that each needs."""

    def __init__(self, store: Store) -> None:
        self.rows: dict[str, tuple[int, set[str]]] = {}
        self.warnings = {
            key: restored(parsed(text, []))
            for key, text in store.query("SELECT key, warnings FROM results")
        }
        for key in tracked(sorted(self.warnings)):
            for (text,) in store.query(
                "SELECT CAST(value AS TEXT) FROM results WHERE key = ?", key
            ):
                self.rows[key] = len(text), arrays_named(text)
        self.arrays = {
            path.stem: path.stat().st_size for path in (store.folder / "arrays").glob("*.npy")
        }
        others = store.query(
            "SELECT CAST(source AS TEXT) FROM recordings UNION SELECT CAST(changes AS TEXT) "
            "FROM edits"
        )
        self._always = {digest for (text,) in others for digest in arrays_named(text)}

    def size(self, key: str) -> int:
        length, arrays = self.rows.get(key, (0, set()))
        return length + sum(self.arrays.get(digest, 0) for digest in arrays)

    def orphans(self, gone: set[str]) -> set[str]:
        staying = (arrays for key, (_, arrays) in self.rows.items() if key not in gone)
        return self.arrays.keys() - self._always.union(*staying)

    def freed(self, gone: set[str]) -> int:
        rows = sum(self.rows[key][0] for key in gone)
        return rows + sum(self.arrays[digest] for digest in self.orphans(gone))


def _obstacle(graph: Graph, item: Item, present: set[Link], stored: _Stored) -> str:
    """Why running the item's own step again would not give its result."""
    step = known_step(item.step)
    if step is None or lacks_plugin(item.step, item.parameters):
        return f"the plugin of {item.step} is missing"
    if step.version != item.version:
        return f"made by another version of {item.step}"
    if lost := [link for link in links_of(item) if link not in present]:
        return f"{lost[0][0].name} is missing or has changed"
    if item.number in graph.stale:
        return "stale: its inputs have changed"
    if not would_repeat(step, graph, item, stored.get(item.key, item.warnings)):
        if item.release < RELEASE:
            return "made by release 1: recomputing would make stale what depends on it"
        return f"the code, presets or file names of {item.step} have changed"
    return ""


def _why_kept(graph: Graph, item: Item, present: set[Link], stored: _Stored) -> str:
    if item.holds(Recording) and not graph.original(item).sources:
        return "needed for browsing"
    if reason := _obstacle(graph, item, present, stored):
        return reason
    for each in graph.ancestry(item)[:-1]:
        # An input that stays need not be repeatable, but it must be readable.
        is_readable = known_step(each.step) and present.issuperset(links_of(each))
        if not (is_readable and each.key in stored) and (
            reason := _obstacle(graph, each, present, stored)
        ):
            return reason
    return ""


def _states(study: Study) -> Iterator[tuple[Graph, list[Item]]]:
    """The graph after each change that undo and redo reach, and the items of that change."""
    graph = Graph({})
    for change in tracked([each for each in study.history if each.state != "dropped"]):
        graph = graph.changed(change.items)
        yield graph, [item for item in change.items.values() if item]


def _plan(study: Study, holdings: _Holdings) -> tuple[dict[int, str], dict[str, set[str]]]:
    """Why each item is kept, and the keys that each way of clearing removes."""
    with stage(0.0, 0.5):
        files = study_files(study)
    present = {(each.path, each.fingerprint) for each in files if each.state == "present"}
    graph, stored = study.graph, holdings.warnings
    reasons = {item.number: _why_kept(graph, item, present, stored) for item in graph}
    in_use = {item.key for item in graph}
    unused = stored.keys() - {item.key for item in reached_items(study)}
    with stage(0.5, 1.0):
        earlier = {
            item.key
            for state, items in _states(study)
            for item in items
            if item.key in stored
            and item.key not in in_use
            and not _why_kept(state, item, present, stored)
        }
    spare = in_use - {item.key for item in graph if reasons[item.number]}
    large = {key for key in stored if holdings.size(key) >= SMALLEST_CLEARED}
    ways = {"unused": set(), "earlier": earlier, "all": earlier | spare}
    return reasons, {what: unused | (keys & large) for what, keys in ways.items()}


def disk_use(study: Study) -> DiskUse:
    """Return what the study's folder takes, by result, and how much of it can be cleared."""
    store = store_of(study)
    with store.explained(), stage(0.0, 0.3):
        holdings, total = _Holdings(store), _bytes_in(study.folder)
        own = (study.folder / DATABASE).stat().st_size + _bytes_in(study.folder / "arrays")
    with stage(0.3, 1.0):
        reasons, ways = _plan(study, holdings)
    results = tuple(
        ResultSize(
            item, holdings.size(item.key), item.key not in holdings.rows, reasons[item.number]
        )
        for item in study.graph
    )
    clearable = {what: holdings.freed(keys) for what, keys in ways.items()}
    return DiskUse(total, total - own, results, clearable)


def _delete(store: Store, keys: set[str], arrays: set[str]) -> None:
    def delete_rows(some: Iterable[str]) -> None:
        with store.saving() as database:
            database.executemany("DELETE FROM results WHERE key = ?", [(key,) for key in some])

    left: set[str] = set()
    try:
        delete_rows(keys)
    except StudyError as error:
        if not lacks_room(error.__cause__):
            raise
        left = keys  # Deleting rows takes room for a journal, which the arrays must make first.
    for digest in arrays:
        (store.folder / "arrays" / f"{digest}.npy").unlink(missing_ok=True)
    for key in left:
        delete_rows([key])


def clear_results(study: Study, what: Clearing | Iterable[Item] = "unused") -> int:
    """Delete stored results, and return the bytes freed. Their items stay, to be recomputed.

    "unused" is what neither undo nor redo reaches. "earlier" adds what only they reach, and "all"
    the present results, as far as each can be recomputed and takes 100 kB or more. Items that
    are named are cleared together, or refused if one cannot be recomputed.
    """
    with maintaining(study) as store, store.explained():
        before = _bytes_in(study.folder)
        with stage(0.0, 0.3):
            holdings = _Holdings(store)
        with stage(0.3, 1.0):
            reasons, ways = _plan(study, holdings)
        if isinstance(what, str):
            if what not in ways:
                raise unknown("kind of clearing", what, ways)
            gone = ways[what]
        else:
            gone = {study.graph[item].key for item in what}
            for item in study.graph:
                if item.key in gone and (reason := reasons[item.number]):
                    raise StudyError(f"{item.label} cannot be cleared: {reason}.")
        _delete(store, gone, holdings.orphans(gone))
        with suppress(StudyError):  # It needs room of its own, which a full disk lacks.
            store.query("VACUUM")
        return max(before - _bytes_in(study.folder), 0)
