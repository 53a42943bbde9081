"""Named lists of lines, such as montages and selections: the product's, and the user's own."""

import json
from contextlib import suppress
from functools import cache
from pathlib import Path

from workbench import places
from workbench.io.files.access import reading, writing
from workbench.io.tables.text import read_text

Presets = dict[str, list[str]]


def _own_file(kind: str) -> Path:
    return places.settings_folder() / f"{kind}.json"


def _read(path: Path) -> Presets:
    if not path.exists():
        return {}
    with reading(path, "presets: JSON that maps each name to a list of texts"):
        content = json.loads(read_text(path))
        if not all(isinstance(lines, list) for lines in content.values()):
            raise ValueError("a preset is not a list")
        return {name: [str(line) for line in lines] for name, lines in content.items()}


@cache
def built_in_presets(kind: str) -> Presets:
    return _read(places.resource("presets", f"{kind}.json"))


def own_presets(kind: str) -> Presets:
    return _read(_own_file(kind))


def presets(kind: str) -> Presets:
    return built_in_presets(kind) | own_presets(kind)


def save_preset(kind: str, name: str, lines: list[str] | None) -> None:
    """Keep `lines` under `name` for this user, or forget the name if they are None."""
    own = {
        key: value
        for key, value in (own_presets(kind) | {name: lines}).items()
        if value is not None
    }
    with suppress(OSError):  # Writing says what is wrong.
        places.settings_folder().mkdir(parents=True, exist_ok=True)
    with writing(_own_file(kind)) as scratch:
        scratch.write_text(json.dumps(own, indent=2, ensure_ascii=False), encoding="utf-8")
