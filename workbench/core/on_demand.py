"""How the lower layers ask for what a plugin declares, without knowing about plugins."""

from collections.abc import Callable
from typing import Literal

Kind = Literal["step", "function", "record", "reader", "writer"]
"""These go by command, by name in Python, by tag, by file name, and by `TYPE/file name`."""

providers: list[Callable[[Kind, str], None]] = []


def request(kind: Kind, name: str) -> None:
    """Load the plugin that declares this, if any does. A `PluginError` says why it cannot."""
    for provide in providers:
        provide(kind, name)
