"""A study that a batch made, with its note of what was asked for and which changes are its own."""

import hashlib
import json
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Self

from workbench.batch.folder import BatchFolder
from workbench.core.errors import FileError, StudyError
from workbench.core.messages import head_title, once_for_each_head, prefixed, stored
from workbench.io.files.sets import whole_fingerprint
from workbench.io.presets import own_presets
from workbench.study.edit import Edit
from workbench.study.graph import Graph, Item
from workbench.study.plugins.catalogue import revision
from workbench.study.replay.case import Case
from workbench.study.steps.step import known_step
from workbench.study.storage.connection import is_study
from workbench.study.storage.mixed_files import shared_key
from workbench.study.study import Study
from workbench.study.versions import method_revisions

_SETTING = "batch"
_WAY_OUT = "It was left as it is: move it away, or choose another folder."


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:32]


def identity(path: Path) -> str:
    """Return the file's whole fingerprint, or "unreadable".

    Whether that matters is for the step that reads it to say.
    """
    try:
        return whole_fingerprint(path)
    except FileError:
        return "unreadable"


def _mark(title: str, items: Mapping[int, Item | None]) -> str:
    made = {
        n: item and [shared_key(item.key), item.label, item.created] for n, item in items.items()
    }
    return digest([title.encode(errors="replace").decode(), made])


class OwnStudy(Study):
    """The note is a setting, so it moves with the study.

    It holds the `request`, the marks of the batch's own `changes`, the `basis` of code and files
    that the results rest on, and once `finished` the `warnings` and `seconds`.
    """

    @classmethod
    def of(cls, case: Case, folder: BatchFolder) -> Self:
        """Open the case's study. A new one appears whole, with its note, or not at all."""
        path = folder.study(case)
        if not path.exists():
            draft = folder.private / f"{case.name}.new"
            shutil.rmtree(draft, ignore_errors=True)
            with Study.create(draft) as new:
                new.set_setting(_SETTING, {"changes": []})
            draft.rename(path)
        if is_study(path):
            study = cls.open(path)
            if isinstance(study.note, dict):
                return study
            study.close()
        raise StudyError(f"{path} exists, and no batch made it. {_WAY_OUT}")

    @cached_property
    def note(self) -> dict[str, Any]:
        return self.setting(_SETTING)

    @cached_property
    def _fingerprint(self) -> Callable[[Path], str]:
        return cache(identity)

    def _keep(self, **values: Any) -> None:
        self.note.update(values)
        self.set_setting(_SETTING, self.note)

    def _basis(self, items: Sequence[Item]) -> str:
        """A digest of the code, presets and files that these items would be computed from now."""
        steps = filter(None, map(known_step, sorted({item.step for item in items})))
        code = [
            [step.name, step.version, revision("step", step.name), *map(own_presets, step.presets)]
            for step in steps
        ]
        methods = {each for item in items for each in method_revisions(item.step, item.parameters)}
        files = {self._fingerprint(path) for item in items for path in item.files}
        return digest([code, sorted(files), *sorted(methods)])

    @property
    def _as_left(self) -> list[Item]:
        """The items as the batch left them, whatever a user has done since."""
        own = set(self.note["changes"])
        changes = [each for each in self.history if _mark(each.title, each.items) in own]
        return list(Graph({}).changed({n: v for each in changes for n, v in each.items.items()}))

    @property
    def is_edited(self) -> bool:
        """Whether a user has added a change, or undone one of the batch."""
        own = set(self.note["changes"])
        return any(
            (_mark(each.title, each.items) in own) != (each.state == "done")
            for each in self.history
        )

    def _answers(self, request: str) -> bool:
        same = self.note.get("request") == request
        return same and self._basis(self._as_left) in self.note["basis"]

    def has_finished(self, request: str) -> bool:
        """Return whether the study has finished this request.

        Results that were cleared count as unfinished, unless the study is now a user's.
        """
        is_whole = self.is_edited or not any(map(self.is_stale, self.graph))
        return bool(self.note.get("finished")) and is_whole and self._answers(request)

    @contextmanager
    def edit(self, title: str) -> Iterator[Edit]:
        with super().edit(title) as edit:
            yield edit
            if edit.changes:
                # Noted first, so that the note is true whether or not the change gets saved.
                self._keep(
                    changes=[*self.note["changes"], _mark(title, edit.changes)],
                    basis=[self._basis(list(graph)) for graph in (self.graph, edit.graph)],
                )

    def begin(self, request: str) -> None:
        """Go on with the same request, or clear the way for another.

        Cleared items stay in the history and their results in the store, so nothing is lost, and
        what the new request shares with the old is not computed again.
        """
        if self.is_edited:
            raise StudyError(
                f"{self.folder} has been edited since the batch worked on it, and is unfinished "
                f"or was made from another recipe, decision or file. {_WAY_OUT}"
            )
        if self.read_only:
            raise StudyError(f"{self.folder} cannot be brought up to date: {self.read_only}.")
        for unfinished in (self.folder / "arrays").glob(".writing-*"):
            shutil.rmtree(unfinished, ignore_errors=True)
        if self._answers(request):
            return
        self._keep(request=None, finished=False)
        with self.edit("Start the batch anew") as edit:
            for item in self.graph:
                if not item.sources and edit.graph.get(item.number):
                    edit.remove(item)
        self._keep(request=request, basis=[self._basis([])])

    def finish(self, warnings: Sequence[str], seconds: float) -> None:
        """Keep `warnings`, and those of the items that they do not repeat."""
        own, told = [], set(warnings)
        for item in self.graph:
            own += [prefixed(f"{item.label}: ", text) for text in item.warnings if text not in told]
            told.update(filter(head_title, item.notes))
        self._keep(
            finished=True,
            basis=[self._basis(list(self.graph))],
            warnings=stored(once_for_each_head([*warnings, *own])),
            seconds=seconds,
        )
