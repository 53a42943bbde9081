"""The files that an item was given, each with what it held."""

from pathlib import Path

from workbench.study.graph import Item
from workbench.study.storage.codec import anchored

Link = tuple[Path, str]
"""A path, and the fingerprint that it had when it was read."""


def links_of(item: Item) -> list[Link]:
    return list(zip(map(anchored, item.files), item.fingerprints, strict=False))
