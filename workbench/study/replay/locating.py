"""The lines on which a TOML text has its keys, which `tomllib` does not tell."""

import re
import tomllib
from collections.abc import Sequence
from typing import Any

_PART = r"""(?:[\w-]+|"[^"\n]*"|'[^'\n]*')"""
_KEY = rf"{_PART}(?:[ \t]*\.[ \t]*{_PART}){{0,8}}"
_ENTRY = re.compile(
    rf"^[ \t]*(?:\[\[?[ \t]*(?P<table>{_KEY})[ \t]*\]\]?[ \t]*(?:#.*)?$|(?P<key>{_KEY})[ \t]*=)"
    r"""|\"\"\"(?s:\\.|.)*?\"\"\"|'''(?s:.)*?'''|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*""",
    re.MULTILINE,
)


def _parts(key: str) -> tuple[str, ...]:
    parts: list[str] = []
    try:
        level: Any = tomllib.loads(f"{key} = 0")
    except tomllib.TOMLDecodeError:
        return ()
    while level:
        [(name, level)] = level.items()
        parts.append(name)
    return tuple(parts)


def line_of(text: str, keys: Sequence[str]) -> int:
    """Return the line of the nested key in valid TOML, or else of the closest table around it."""
    table: tuple[str, ...] = ()
    depth, start = 0, 0
    for found in _ENTRY.finditer(text):
        if found["table"]:
            path = table = _parts(found["table"])
        elif found["key"]:
            path = table + _parts(found["key"])
        else:
            continue
        common = min(len(path), len(keys))
        if common > depth and path[:common] == tuple(keys[:common]):
            depth, start = common, found.start()
    return text.count("\n", 0, start) + 1
