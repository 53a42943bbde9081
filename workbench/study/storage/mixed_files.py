"""Telling apart the results of files that format 1 took for one, as it only sampled them.

Such files gave one key, and so did all that was computed from them. Each item gets the old key
with an ending of its own, and a copy of the result that reads the item's own file.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

from workbench.core.errors import StudyError, listing
from workbench.study.graph import Graph, Item

_KEY_LENGTH = 64
_DOUBTFUL = "-doubtful"
_READ_NO_SAMPLES = ("mark-bad", "annotate", "filter", "projections", "remove-components")
"""Steps of release 1 that only note what to do with the samples when they are read."""


def is_doubtful(key: str) -> bool:
    """Return whether the result may have come from another file than its item's."""
    return key.endswith(_DOUBTFUL)


def refuse_doubtful(items: Iterable[Item]) -> None:
    """Raise a `StudyError` if any of the items may have been computed from another file."""
    if labels := [f"“{each.label}”" for each in items if is_doubtful(each.key)]:
        raise StudyError(
            f"Release 1 may have computed these from another file: {listing(labels)}. "
            "Recompute them."
        )


def with_doubt_of(inputs: Iterable[str], key: str) -> str:
    """Return the key, marked as doubtful if any of the `inputs` is."""
    return key + _DOUBTFUL * any(map(is_doubtful, inputs))


def shared_key(key: str) -> str:
    """Return the key as it was before its results were told apart."""
    return key[:_KEY_LENGTH]


@dataclass(frozen=True)
class Origin:
    """The mixed files that an item rests on.

    `contents` stand for them, and `identities` maps a recording's shared identity to its own.
    """

    contents: tuple[str, ...] = ()
    identities: dict[str, str] = field(default_factory=dict)
    is_doubtful: bool = False


class FileSeparation:
    """The new keys of items whose files were mixed up.

    Give it the changes in their order; `origins` then has each new key.
    """

    def __init__(self, origin_of: Callable[[Item], Origin]) -> None:
        self._origin_of = origin_of
        self._graph = Graph({})
        self._present: dict[int, Item] = {}
        self.origins: dict[str, Origin] = {}

    def separated(self, items: dict[int, Item | None]) -> dict[int, Item | None]:
        self._graph = self._graph.changed(items)
        for item in self._graph.in_order:
            if item.number in items:
                self._present[item.number] = self._with_own_key(item)
        return {number: item and self._present[number] for number, item in items.items()}

    def _with_own_key(self, item: Item) -> Item:
        before = self._present.get(item.number)
        inputs = tuple(
            # A stale item keeps the input that it had.
            _among([self._present[source].key, *(before.input_keys if before else ())], key)
            for source, key in zip(item.sources, item.input_keys, strict=True)
        )
        own = self._origin_of(item)
        origins = [own, *(self.origins.get(key, Origin()) for key in inputs)]
        if not any(each.contents for each in origins):
            return item
        contents = json.dumps([each.contents for each in origins])
        ending = hashlib.sha256(contents.encode()).hexdigest()[:16]
        is_sure = not any(each.is_doubtful for each in origins) and (
            item.step in _READ_NO_SAMPLES or not inputs
        )
        key = f"{item.key}-{ending}{_DOUBTFUL * (not is_sure)}"
        identities = {old: new for o in reversed(origins) for old, new in o.identities.items()}
        self.origins[key] = Origin((ending,), identities, not is_sure)
        return replace(item, key=key, input_keys=inputs)


def _among(keys: Sequence[str], shared: str) -> str:
    return next((key for key in keys if shared_key(key) == shared), shared)


def repinned(item: Item, present: Graph) -> Item:
    """Return the item, with the present keys of what it shows if it is a pinned picture.

    A pinned picture names what it shows by key, and may show any result that shared that.
    """
    if item.step != "pin-view":
        return item
    fresh = dict.fromkeys(each.key for each in present if each.number not in present.stale)
    shows = [
        [k for k in fresh if shared_key(k) == old] or [old] for old in item.parameters["shows"]
    ]
    return replace(item, parameters=item.parameters | {"shows": tuple(chain(*shows))})
