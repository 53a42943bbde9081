"""How the lower layers ask for what a plugin declares or a file holds, without knowing either."""

from collections.abc import Callable
from typing import Any, Literal

Kind = Literal["step", "function", "record", "reader", "writer"]
"""These go by command, by name in Python, by tag, by file name, and by `TYPE/file name`."""

providers: list[Callable[[Kind, str], None]] = []


def request(kind: Kind, name: str) -> None:
    """Load the plugin that declares this, if any does. A `PluginError` says why it cannot."""
    for provide in providers:
        provide(kind, name)


atlas_readers: list[Callable[[], Any]] = []


def atlas() -> Any:
    """Return the template `Anatomy` with its parcellation, which `io` reads on first use."""
    return atlas_readers[-1]()
