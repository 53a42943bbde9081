"""Results by key: computed once, stored, and the latest kept in memory."""

import hashlib
import json
import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from workbench.core.errors import StudyError
from workbench.core.feedback import collecting_warnings, progress
from workbench.io.files import fingerprint
from workbench.io.formats import plugin_reader
from workbench.io.presets import own_presets
from workbench.study.codec import DamagedError
from workbench.study.plugins.catalogue import revision
from workbench.study.plugins.plugin import Plugin
from workbench.study.step import Step
from workbench.study.store import Store

_KEPT_IN_MEMORY = 64

Outcome = tuple[Any, tuple[str, ...]]
"""A result and the warnings that came with it."""


class Results:
    """`damaged` holds the keys of results that were found unreadable."""

    def __init__(self, store: Store) -> None:
        self._store, self._mutex = store, threading.Lock()
        self._recent: OrderedDict[str, Outcome] = OrderedDict()
        self.damaged: set[str] = set()
        self._withdrawals = Plugin.withdrawals

    def load(self, key: str) -> Outcome:
        self._follow_plugins()
        try:
            return self._remember(key, self._recent.get(key) or self._store.load_result(key))
        except DamagedError:
            self.damaged.add(key)
            raise

    def is_damaged(self, key: str) -> bool:
        """Finds out by reading the result, whereas `damaged` knows only of those that were read."""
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
    ) -> tuple[str, Outcome]:
        """The key and outcome of a step, running `compute` only if it has not been run so.

        A plugin's source counts too: that of the step, of a file's reader, and of the steps that
        made the inputs, since an input such as a conductor brings code with it.
        """
        self._follow_plugins()
        files: list[Path] = []

        def identify(path: Path) -> list[str]:
            files.append(path)
            reader = [revision("reader", path.name)] if plugin_reader(path) else []
            return [str(path.resolve()), fingerprint(path), *reader]

        code = filter(None, (revision("step", name) for name in (step.name, *input_steps)))
        site = filter(None, map(own_presets, step.presets))
        key = _digest([step.name, step.version, parameters, input_keys, *code, *site], identify)
        if not files:
            try:
                return key, self.load(key)
            except DamagedError:
                pass
        with collecting_warnings() as warnings:
            result = compute()
        progress(1.0)  # The last chance to cancel.
        if files:  # A file may lead to others that have changed, such as a missing part.
            key = _digest([key, warnings])
        self._store.save_result(key, result, tuple(warnings))
        self.damaged.discard(key)
        return key, self._remember(key, (result, tuple(warnings)))

    def _follow_plugins(self) -> None:
        """Results in memory may be of types that a reload has since replaced."""
        with self._mutex:
            if self._withdrawals != Plugin.withdrawals:
                self._withdrawals = Plugin.withdrawals
                self._recent.clear()

    def _remember(self, key: str, outcome: Outcome) -> Outcome:
        with self._mutex:
            outcome = self._recent.setdefault(key, outcome)
            self._recent.move_to_end(key)
            while len(self._recent) > _KEPT_IN_MEMORY:
                self._recent.popitem(last=False)
        return outcome


def _digest(value: Any, default: Callable[[Any], Any] | None = None) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=default).encode()).hexdigest()
