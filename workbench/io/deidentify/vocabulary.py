"""The program's own words: every text in its source, its presets and its atlas.

A phrase is a whole text, or the part of one between two values that are filled in. So "left hand"
can be ours while "Mark Hand" is not, and a new message needs no entry in any list.
"""

import json
import pkgutil
import re
from collections.abc import Iterable, Iterator
from functools import cache
from types import CodeType
from typing import Any

import workbench
from workbench import places
from workbench.io.anatomy.freesurfer import atlas_names

Phrases = dict[str, Any]
"""A tree of words. The key `_END` says that a phrase ends there."""

WORD = re.compile(r"[^\W\d_²³¹]+")
_END = ""
# No result holds their words, and the simulated patients have names.
_NOT_READ = {"gui", "views", "cli", "demo", "example", "template.my_method", "tests"}
_BREAK = re.compile(r"\{[^{}]*\}|%[a-zA-Z]|\n\s*\n|(?<=[.:;]) ")
_TERMS = "SI SII foot lip finger thumb tibial deviant touch consistent"
"""Usual labels of the field that no message has."""
_TITLES = (
    *("quarter turns", "planar gradient", "activity (as on the colour bar)", "edge zone", "lowest"),
    *("Long ± mm", "Vessel mm", "Whitened g", "Whitened channels", "Whitened power", "Remarks"),
    *("Student's t", "χ²"),
)
"""Titles of the numbers that the window saves, which no result has."""
_NAMES_TOO = {
    "mark",
    "max",
    "iris",
    "loreta",
    "white",
    "grey",
    "gray",
    "green",
    "black",
    "long",
    "young",
    *("ward", "lane", "short", "gross", "best", "bank", "diamond", "star"),
    "lorensen",
    "parkkonen",
}
"""People are called so. These count only within a longer phrase."""


def words_of(text: str) -> list[str]:
    return [word.casefold() for word in WORD.findall(text)]


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, CodeType):
        yield from _texts_in(value.co_consts)
    elif isinstance(value, dict):
        yield from _texts_in(list(value.items()))
    elif isinstance(value, tuple | list | frozenset):
        for member in value:
            yield from _texts_in(member)


def _code_in(folders: Iterable[str], prefix: str) -> Iterator[CodeType | None]:
    """Nothing is imported, so the words do not depend on what has run."""
    for finder, name, is_package in pkgutil.iter_modules(folders, prefix):
        if not any(name.endswith(f".{each}") for each in _NOT_READ):
            spec: Any = finder.find_spec(name, None)
            yield spec.loader.get_code(name)
            if is_package:
                yield from _code_in(spec.submodule_search_locations, f"{name}.")


def phrases_of(texts: Iterable[str]) -> Phrases:
    """Return the tree that holds each of the texts as one phrase."""
    tree: Phrases = {}
    for text in texts:
        node = tree
        for word in words_of(text):
            node = node.setdefault(word, {})
        node[_END] = {}
    return tree


@cache
def own_phrases() -> Phrases:
    """Return the phrases of the program and of its bundled plugins.

    A site's own plugins do not count, since they may list its subjects.
    """
    code = [
        *_code_in(workbench.__path__, "workbench."),
        *_code_in([str(places.bundled_plugins_folder())], "plugins."),
    ]
    presets = [json.loads(each.read_bytes()) for each in places.resource("presets").glob("*.json")]
    texts = {part for text in _texts_in([code, presets]) for part in _BREAK.split(text)}
    regions = [re.sub("^ctx-.h-", "", name) for name in atlas_names().values()]
    texts |= {*atlas_names().values(), *regions, *_TERMS.split(), *_TITLES}
    return phrases_of(each for each in texts if " ".join(words_of(each)) not in _NAMES_TOO)


def is_one_phrase(text: str) -> bool:
    """Return whether a text is one of the program's own, with no number in it."""
    words = words_of(text)
    return lengths_at(own_phrases(), words)[:1] == [len(words)] and not re.search(r"\d", text)


def lengths_at(tree: Phrases, words: list[str]) -> list[int]:
    """Return, for each word, the number of words in the longest phrase that begins there, or 0."""
    lengths = []
    for start in range(len(words)):
        node, longest = tree, 0
        for at in range(start, len(words)):
            if words[at] not in node:
                break
            node = node[words[at]]
            longest = at + 1 - start if _END in node else longest
        lengths.append(longest)
    return lengths
