"""Results by key: computed once, stored, and the latest kept in memory."""

import hashlib
import json
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import accumulate, chain
from pathlib import Path
from typing import Any

from workbench.core.errors import FileError, PluginError, StudyError
from workbench.core.feedback import aside, checkpoint, collecting_warnings, progress, reporting_to
from workbench.core.record import RECORD_TAGS
from workbench.core.running.memory import RecentlyUsed
from workbench.io.anatomy.volumes import is_sform_overruled
from workbench.io.files.sets import has_fingerprint
from workbench.io.formats import plugin_reader
from workbench.io.presets import own_presets
from workbench.io.recordings import FileSource
from workbench.study.graph import RELEASE, Graph, Item, files_among
from workbench.study.plugins.catalogue import revision
from workbench.study.plugins.plugin import Plugin
from workbench.study.steps.step import STEPS, Step, methods_in
from workbench.study.storage.codec import ClearedError, DamagedError, anchored, arrays_named
from workbench.study.storage.mixed_files import is_doubtful, with_doubt_of
from workbench.study.storage.objects import keep_object
from workbench.study.storage.store import Store
from workbench.study.versions import method_revisions, plugin_versions, running_versions
from workbench.study.versions import plugin_revision as plugin_revision

_KEPT_IN_MEMORY = 64
_READ_AHEAD = 500_000_000
_NAMELESS_KINDS = ("recording", "averages")

Outcome = tuple[Any, tuple[str, ...]]
"""A result and the warnings that came with it."""


class Results:
    """A study's results, by key.

    `damaged` holds the keys of those that were cleared, or found unreadable.
    """

    def __init__(self, store: Store) -> None:
        self._store, self._mutex = store, threading.Lock()
        self._recent = RecentlyUsed[str, Outcome](_KEPT_IN_MEMORY)
        self.damaged: set[str] = set()
        self._sizes: dict[str, int] = {}
        self._turns: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)
        self._withdrawals = Plugin.withdrawals

    def keep(self, result: Any) -> Path:
        """Write a result that no step made into the study's folder, and return its file."""
        self._store.check_writable()
        return keep_object(result, self._store.folder)

    def load(self, key: str) -> Outcome:
        self._follow_changes()
        try:
            if (outcome := self._recent.get(key)) is None:
                outcome = self._store.load_result(key)
                self.damaged.discard(key)  # Its disk may have been away.
            return self._remember(key, outcome)
        except DamagedError:
            self.damaged.add(key)
            raise

    def of(self, item: Item) -> Any:
        try:
            return self.load(item.key)[0]
        except ClearedError:
            text = f"“{item.label}” was cleared from the study. Recompute it."
            raise ClearedError(text, item.number) from None
        except DamagedError as error:
            raise DamagedError(f"“{item.label}”: {error}", item.number) from error

    def of_all(self, graph: Graph) -> dict[str, Any]:
        """Return each item's result by its key, or the error that reading it raised.

        They stay in memory, so that asking again reads only what is new. Of a study that would
        take more than `_READ_AHEAD` bytes, the largest results are left out.
        """
        sized = sorted((each for each in graph if each.key), key=self._size)  # A preview has none.
        totals = zip(sized, accumulate(map(self._size, sized)), strict=True)
        items, found = [each for each, total in totals if total <= _READ_AHEAD], {}
        self._recent.capacity = len(items) + _KEPT_IN_MEMORY
        for item in items:
            try:
                with reporting_to(None):  # Cancel is no fault of a result.
                    found[item.key] = self.of(item)
            except Exception as error:
                found[item.key] = error
        return found

    def _size(self, item: Item) -> int:
        if item.key not in self._sizes:
            self._sizes[item.key] = 0
            with suppress(OSError, StudyError):  # Reading it will tell what is wrong.
                names = arrays_named(self._store.result_document(item.key))
                files = (self._store.folder / "arrays" / f"{name}.npy" for name in names)
                self._sizes[item.key] = sum(each.stat().st_size for each in files)
        return self._sizes[item.key]

    def is_damaged(self, key: str) -> bool:
        """Return whether the result is damaged, by reading it.

        `damaged` knows only of those that were read.
        """
        with suppress(StudyError):  # The data of a missing plugin are not damaged.
            self.load(key)
        return key in self.damaged

    def obtain(
        self,
        step: Step[Any],
        parameters: Mapping[str, Any],
        input_keys: Mapping[str, list[str]],
        compute: Callable[[], Any],
        input_steps: Sequence[str] = (),
        fingerprints: Sequence[str] = (),
    ) -> tuple[str, Outcome]:
        """Return the key and outcome of a step, running `compute` only if it has not been run so.

        `fingerprints` are those of the files among the parameters.
        """
        self._follow_changes()
        key = _key(step, parameters, input_keys, input_steps, fingerprints)
        files = files_among(parameters)
        if files:
            return self._computed(key, step, parameters, compute, input_steps, files, fingerprints)
        with self._turn_at(key):
            with suppress(DamagedError):
                return key, self.load(key)
            return self._computed(key, step, parameters, compute, input_steps, (), ())

    @contextmanager
    def _turn_at(self, key: str) -> Iterator[None]:
        """Whoever needs a result that the background is computing waits for it."""
        with self._mutex:
            turn = self._turns[key]
        while not turn.acquire(timeout=0.1):
            checkpoint()
        try:
            yield
        finally:
            turn.release()

    def _computed(
        self,
        key: str,
        step: Step[Any],
        parameters: Mapping[str, Any],
        compute: Callable[[], Any],
        input_steps: Sequence[str],
        files: Sequence[Path],
        fingerprints: Sequence[str],
    ) -> tuple[str, Outcome]:
        methods = methods_in(step.name, parameters)
        versions = running_versions() | plugin_versions([step.name, *input_steps], files, methods)
        with collecting_warnings() as warnings:
            result = compute()
        self._check_unchanged(files, fingerprints)
        progress(1.0)  # The last chance to cancel.
        text = self._store.result_text(result)
        if files:
            kind = RECORD_TAGS.get(type(result), "")
            told = [*warnings, *["second reader"] * _has_second_reader(result)]
            key = _key_after_reading(key, files, kind, told, self._store.codec.paths(text))
        self._store.save_result(key, text, tuple(warnings), versions)
        self.damaged.discard(key)
        if self._follow_changes():  # It is one of several copies, which `load` watches.
            return key, self.load(key)
        return key, self._remember(key, (result, tuple(warnings)))

    def _check_unchanged(self, files: Sequence[Path], fingerprints: Sequence[str]) -> None:
        """This also keeps the files' digests in the study."""
        with self._store.digests.keeping(), aside():
            for path, expected in zip(files, fingerprints, strict=False):
                if not has_fingerprint(path, expected):
                    raise FileError(f"{path} changed while it was being read. Try again.")

    def forget(self) -> None:
        """Read all results from the study again."""
        self._store.copies.forget()
        with self._mutex:
            self._recent.clear()

    def _follow_changes(self) -> bool:
        """Results in memory may be of types that a reload has replaced, or read a lost copy."""
        has_moved = self._store.copies.choose_anew()
        with self._mutex:
            if has_moved or self._withdrawals != Plugin.withdrawals:
                self._withdrawals = Plugin.withdrawals
                self._recent.clear()
        return has_moved

    def _remember(self, key: str, outcome: Outcome) -> Outcome:
        with self._mutex:
            outcome = self._recent.get(key) or outcome  # Threads that read at once share one.
            self._recent.keep(key, outcome)
        return outcome


def why_outdated(item: Item) -> str:
    """Return why an item that is not stale may give other numbers if recomputed, or ""."""
    if is_doubtful(item.key):
        return (
            "This may have been computed from another file: release 1 could not tell apart two "
            "files that were opened in this study. Recompute it."
        )
    if item.step == "read" and item.release < RELEASE and is_sform_overruled(item.files[0]):
        return "Release 1 sized this image by its sform, which is not the head's own. Recompute it."
    is_read = item.step == "read" and item.release < RELEASE and item.kind == "recording"
    if is_read and ".fif" not in item.files[0].name.lower():
        return "Release 1 misread some CTF, 4D and KIT files: recomputing may give other numbers."
    step = STEPS.get(item.step)
    if step and step.version != item.version:
        return f"Made by another version of {item.step}: recomputing may give other numbers."
    with suppress(PluginError):
        if item.revision and not _has_revision(item):
            return "Its plugin has changed since: recomputing may give other numbers."
    return ""


def _has_revision(item: Item) -> bool:
    if plugin_revision(item.step, item.parameters, item.files) in ("", item.revision):
        return True
    is_old = item.release < RELEASE
    return (
        is_old
        and plugin_revision(item.step, item.parameters, item.files, with_data=False)
        == item.revision
    )


def would_repeat(step: Step[Any], graph: Graph, item: Item, warnings: Sequence[str]) -> bool:
    """Return whether the step, as it is today, would give the item's key from the same files.

    `warnings` are the step's own: a recipe may have added others to the item.
    """
    names = (dict.fromkeys(each) for each in (step.parameters, item.parameters | item.inputs))
    if len({frozenset(_counted(step, each)) for each in names}) > 1:
        return False
    keys = {name: [graph[each].key for each in numbers] for name, numbers in item.inputs.items()}
    makers = [graph[each].step for each in item.sources]
    key = _key(step, item.parameters, keys, makers, item.fingerprints)
    if item.files:
        key = _key_after_reading(key, item.files, item.kind, warnings, [])
    return key == item.key


def _counted(step: Step[Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Neither whose a file is, nor a companion that is not given, alters what is read from it."""
    idle = {"patient", *["markers_after"] * (arguments.get("markers_after") is None)}
    return {k: value for k, value in arguments.items() if step.name != "read" or k not in idle}


def _key(
    step: Step[Any],
    parameters: Mapping[str, Any],
    input_keys: Mapping[str, list[str]],
    input_steps: Sequence[str],
    fingerprints: Sequence[str],
) -> str:
    """A plugin's files count too: those of the step, its inverse method, a file's reader, and the
    steps that made the inputs, since an input such as a conductor brings code with it."""

    def reader(path: Path) -> list[str]:
        return [revision("reader", path.name)] if plugin_reader(path) else []

    code = filter(None, (revision("step", name) for name in (step.name, *input_steps)))
    site = filter(None, map(own_presets, step.presets))
    facts = [
        step.name,
        step.version,
        _counted(step, parameters),
        input_keys,
        *code,
        *method_revisions(step.name, parameters),
        *site,
        *fingerprints,
    ]
    if any(each.spec.formerly for each in step.parameters.values()):
        facts.append(RELEASE)  # The same parameters meant something else before.
    return with_doubt_of(chain(*input_keys.values()), _digest(facts, reader))


def _has_second_reader(result: object) -> bool:
    """Release 1 may have stored another result for the same files, which must not be replaced."""
    source = getattr(result, "source", None)
    return isinstance(source, FileSource) and (source.vendor != "fif" or len(source.parts) > 1)


def _key_after_reading(
    key: str, files: Sequence[Path], kind: str, warnings: Sequence[str], held: Sequence[Path]
) -> str:
    """A file's name can give a result its title or its hemisphere, so it counts, but not its
    folder: except where a plugin's result holds paths, which another copy must not inherit."""
    names = [] if kind in _NAMELESS_KINDS else [anchored(path).name for path in files]
    return with_doubt_of([key], _digest([key, warnings, names, held], str))


def _digest(value: Any, default: Callable[[Any], Any] | None = None) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=default).encode()).hexdigest()
