"""A study: the steps that ran, their results and the history, saved at each change."""

import os
import threading
from collections.abc import Callable, Iterator, Mapping, Set
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from workbench.core.data import Averages, Events, SourceEstimate
from workbench.core.data.condition_colours import note_colours
from workbench.core.data.spectra import ClusterTest
from workbench.core.errors import StudyError
from workbench.core.showing import html_repr
from workbench.io.files.guarding import note_files
from workbench.study.edit import Edit
from workbench.study.graph import Graph, Item
from workbench.study.patient.colours import condition_colours
from workbench.study.patient.findings import ListedFinding, findings_of
from workbench.study.patient.register import Patient
from workbench.study.patient.resolver import Context, Resolver
from workbench.study.steps.step import Step, find_step
from workbench.study.storage.copying import copy_study
from workbench.study.storage.migration import open_store
from workbench.study.storage.mixed_files import is_doubtful
from workbench.study.storage.results import Results, why_outdated
from workbench.study.storage.store import Change, EditState, Store


class Study:
    """A record of which steps ran on what, kept in a folder and saved at each change.

    Make one with `Study.create` or `Study.open`, and close it, or use it in a `with` block.

    `graph` holds the present items. Each method that changes them is one entry in the history;
    `edit` groups several. `listeners` are called after each change, on the changing thread.
    """

    def __init__(self, store: Store) -> None:
        self._store, self._results = store, Results(store)
        self._editing = threading.Lock()
        self._editor: int | None = None
        self.listeners: list[Callable[[], None]] = []
        try:
            self._load()
        except BaseException:
            store.close()
            raise

    def _load(self) -> None:
        self.history = self._store.history()
        self.graph = self._replayed()
        self._resolver = Resolver(self.graph, self._results.of)
        keys = {item.key for change in self.history for item in change.items.values() if item}
        self._results.damaged |= keys - self._store.result_keys()
        try:
            _ = self.graph.stale
        except (StudyError, TypeError, ValueError, LookupError, AttributeError) as error:
            raise StudyError(
                f"The history of {self.folder} is damaged. Restore it from a backup."
            ) from error

    @classmethod
    def create(cls, folder: str | os.PathLike[str]) -> Self:
        """Make a new study in `folder`, and return it, open."""
        return cls(Store(Path(folder).resolve(), create=True))

    @classmethod
    def open(
        cls,
        folder: str | os.PathLike[str],
        *,
        read_only: bool = False,
        wait_for_digests: bool = True,
    ) -> Self:
        """Open the study in `folder`, and return it.

        With `read_only`, it stays free for a window or a program to change.

        A study of release 1 is migrated, for which its large files are read once. Without
        `wait_for_digests`, that reading is left to the next opening.
        """
        path = Path(folder).resolve()
        return cls(open_store(path, read_only, wait_for_digests))

    def close(self) -> None:
        """Close the study, so that another program may change it. Every change is saved already."""
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return (
            f"<Study: {self.folder.name!r}, {len(self.graph)} item{'s' * (len(self.graph) != 1)}>"
        )

    def _repr_html_(self) -> str | None:
        return html_repr(self)

    @property
    def folder(self) -> Path:
        """The folder in which the study is kept."""
        return self._store.folder

    @property
    def read_only(self) -> str | None:
        """The reason why the study cannot be changed, or None if it can."""
        return self._store.read_only

    @property
    def resolver(self) -> Resolver:
        """The resolver that tells what belongs together among the present items."""
        graph, resolver = self.graph, self._resolver
        if resolver.graph is not graph:
            self._resolver = resolver = resolver.for_graph(graph)
        return resolver

    @property
    def patient(self) -> Patient:
        """The person whom the study is of, with the visits and their runs."""
        return self.resolver.patient

    def context(self, item: Item) -> Context:
        """Return the visit, coregistration, head model, noise and events that belong to an item."""
        return self.resolver.context(item)

    @property
    def findings(self) -> list[ListedFinding]:
        """The one list that the slices, the report and the navigator read."""
        return findings_of(self.resolver)

    def result(self, item: Item) -> Any:
        """Return the item's present result. A stale one is still given as it was computed."""
        graph = self.graph
        result = self.stored(graph[item])
        note_files(result, (path for each in graph.ancestry(item) for path in each.files))
        if isinstance(result, Events | Averages | SourceEstimate | ClusterTest):
            records = result.conditions if isinstance(result, Averages) else [result]
            note_colours(records, condition_colours(graph, self.stored))
        return result

    def stored(self, item: Item) -> Any:
        """Return the result that the item had when it was taken from the graph."""
        return self._results.of(item)

    def is_damaged(self, item: Item) -> bool:
        """Return whether the item's result has been cleared, or found unreadable."""
        return item.key in self._results.damaged

    def is_stale(self, item: Item) -> bool:
        """Return whether the item needs recomputing.

        It does if an input has changed, or it is cleared or damaged.
        """
        graph = self.graph
        return item.number in graph.stale or self.is_damaged(graph[item])

    def why_outdated(self, item: Item) -> str:
        """Return why recomputing the item may give other numbers, or "".

        Its step or plugin may have changed since it ran, or release 1 may have computed it from
        another file.

        Such an item is not stale: it is recomputed only when it is named.
        """
        return why_outdated(item)

    @contextmanager
    def _exclusively(self) -> Iterator[None]:
        if self._editor == threading.get_ident():
            raise StudyError(
                "Inside `with study.edit(...) as edit`, change the study through `edit`."
            )
        self._store.check_writable()
        with self._editing:
            self._editor, before = threading.get_ident(), self.history
            try:
                yield
            finally:
                self._editor = None
        if self.history is not before:
            for listener in list(self.listeners):
                listener()

    @contextmanager
    def edit(self, title: str) -> Iterator[Edit]:
        """Yield an `Edit` that makes several changes as one.

        If any fails or is cancelled, none is kept.
        """
        with self._exclusively():
            edit = Edit(self.resolver, self._results, self._next_number())
            yield edit
            if edit.changes:
                self._append(title, edit)

    def _next_number(self) -> int:
        return max((number for change in self.history for number in change.items), default=0) + 1

    def _append(self, title: str, edit: Edit) -> None:
        change = self._store.append(title, edit.changes)
        earlier = [replace(c, state="dropped") if c.state == "undone" else c for c in self.history]
        self.history, self.graph = [*earlier, change], edit.graph

    def run(self, step: Step[Any] | str, /, *positional: Any, **keywords: Any) -> Item:
        """Run a step on items of the study, files or mne's objects, and return the new item.

        Inputs that are left out come from the data's `context`. None stands for none.
        """
        with self.edit(find_step(step).title) as edit:
            return edit.run(step, *positional, **keywords)

    def add(self, result: Any, label: str | None = None, patient: str = "check") -> Item:
        """Keep a copy of a result, or of an object of mne, in the study, and return its item.

        `run` does so by itself for mne's objects. `patient` is as in `read`.
        """
        with self.edit("Add a result") as edit:
            return edit.add(result, label, patient)

    def revise(self, item: Item, /, **changes: Any) -> Item:
        """Run an item's step again with some arguments changed, and return the item.

        What depends on it goes stale.
        """
        with self.edit(f"Change {item.label}") as edit:
            return edit.revise(item, **changes)

    def adjust(self, item: Item, step: Step[Any] | str, /, **arguments: Any) -> Item:
        """Set the item's filter, bad channels or other adjustment, for all that uses the item.

        Return the adjustment's own item.
        """
        with self.edit(find_step(step).title) as edit:
            return edit.adjust(item, step, **arguments)

    def use(self, item: Item) -> Item:
        """Make the item the one that its visit or its run uses, and return it.

        A visit uses a coregistration, head model, covariance or empty room, and a run events or
        spikes. What rests on the former choice goes stale.
        """
        with self.edit(f"Use {item.label}") as edit:
            return edit.use(item)

    def recompute(self, *items: Item) -> None:
        """Bring the items up to date, or all that are stale."""
        with self.edit("Recompute") as edit:
            if not items:
                edit.recompute_all()
            for item in items:
                for each in edit.graph.ancestry(item)[:-1]:  # A doubt is inherited from the inputs.
                    if is_doubtful(each.key) and is_doubtful(edit.recompute(each).key):
                        edit.revise(each)
                if why_outdated(edit.recompute(item)):
                    edit.revise(item)

    def remove(self, item: Item) -> None:
        """Remove the item and what depends on it.

        An adjustment goes alone, leaving that stale. So does what the study had only supplied it
        to, which gets the next best instead.
        """
        with self.edit(f"Remove {item.label}") as edit:
            edit.remove(item)

    def rename(self, item: Item, label: str) -> Item:
        """Give the item another label, and return it."""
        with self.edit(f"Rename {item.label}") as edit:
            return edit.rename(item, label)

    @property
    def undoable(self) -> Change | None:
        """The change that `undo` would take back, or None."""
        return next((change for change in reversed(self.history) if change.state == "done"), None)

    @property
    def redoable(self) -> Change | None:
        """The change that `redo` would make again, or None."""
        return next((change for change in self.history if change.state == "undone"), None)

    def undo(self) -> Change | None:
        """Take back the last change, and return it; None if there is none."""
        with self._exclusively():
            return self._move(self.undoable, "undone")

    def redo(self) -> Change | None:
        """Make the last undone change again, and return it; None if there is none."""
        with self._exclusively():
            return self._move(self.redoable, "done")

    def _move(self, change: Change | None, state: EditState) -> Change | None:
        if change:
            self._store.set_state(change, state)
            self.history = [replace(c, state=state) if c is change else c for c in self.history]
            self.graph = self._replayed()
        return change

    def _replayed(self) -> Graph:
        done = (change for change in self.history if change.state == "done")
        return Graph({}).changed({n: item for change in done for n, item in change.items.items()})

    def setting(self, name: str, default: Any = None) -> Any:
        """Return a value kept outside the history, such as the cursor's place, or `default`."""
        return self._store.setting(name, default)

    def set_setting(self, name: str, value: Any) -> None:
        """Keep a value outside the history, where undo does not reach it."""
        self._store.set_setting(name, value)

    def copy_to(self, folder: str | os.PathLike[str]) -> None:
        """Save a copy of the study in `folder`."""
        copy_study(self._store, Path(folder).resolve())


def results_of(study: Study) -> Results:
    return study._results


def store_of(study: Study) -> Store:
    return study._store


def draft_of(study: Study, execute: Callable[[Step[Any], Mapping[str, Any]], Any]) -> Edit:
    """Return an edit that holds up no other and is never saved, though its results are.

    `execute` runs its steps. The same edit can afterwards be made at no cost.
    """
    study._store.check_writable()
    return Edit(study.resolver, study._results, study._next_number(), execute)


@contextmanager
def following(study: Study, title: str, cause: Item) -> Iterator[Edit]:
    """Yield an edit that joins the change which gave `cause` its result, as if made with it.

    So what the program adds by itself is not what Undo takes back next, and leaves Redo as it is.
    """
    with study._exclusively():
        edit = Edit(study.resolver, study._results, study._next_number())
        yield edit
        if not edit.changes:
            return
        if earlier := _change_to_join(study.history, study.graph[cause], edit.changes.keys()):
            joined = study._store.extend(earlier, edit.changes)
            study.history = [joined if each is earlier else each for each in study.history]
            study.graph = edit.graph
        else:
            study._append(title, edit)


def _change_to_join(history: list[Change], cause: Item, numbers: Set[int]) -> Change | None:
    """None if Redo could then alter or remove what the items `numbers` rest on."""
    found = None
    for change in reversed(history):
        is_touched, has_cause = bool(numbers & change.items.keys()), cause.number in change.items
        if change.state == "undone" and (is_touched or has_cause):
            return None
        if change.state != "done":
            continue
        if has_cause and getattr(change.items[cause.number], "key", None) != cause.key:
            break
        if is_touched:
            return found or change
        found = change if has_cause else found
    return found


@contextmanager
def maintaining(study: Study) -> Iterator[Store]:
    """Change what a study has on disk, outside its history and while no edit is under way."""
    with study._exclusively():
        try:
            yield study._store
        finally:
            study._results.forget()
            study._load()
