"""A name for a record's content, which is the same in every run and in every folder."""

import hashlib
import uuid
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.record import RECORD_TAGS, Array


def content_digest(value: Any) -> str:
    """Return a digest of the content.

    What is no record gets a random one, and so equals nothing.
    """
    digest = hashlib.sha256()
    for piece in _pieces(value, has_fingerprints=False):
        digest.update(
            f"{piece}\0".encode(errors="replace") if isinstance(piece, str) else piece.data
        )
    return digest.hexdigest()[:32]


def _pieces(value: Any, has_fingerprints: bool) -> Iterator[str | Array]:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool | int | float | str):
        yield repr(value)
    elif isinstance(value, Path):
        yield "file" if has_fingerprints else str(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape}"
        yield value.ravel().view(np.uint8)
    elif isinstance(value, tuple | list | dict):
        yield f"[{len(value)}"
        for member in value.items() if isinstance(value, dict) else value:
            yield from _pieces(member, has_fingerprints)
    elif type(value) in RECORD_TAGS:
        if hasattr(value, "take_fingerprints"):  # A large file is opened without.
            value.take_fingerprints()
        members = {field.name: getattr(value, field.name) for field in fields(value)}
        yield RECORD_TAGS[type(value)]
        yield from _pieces(members, "fingerprints" in members)
    else:
        yield uuid.uuid4().hex
