"""How the lower layers ask for what a plugin declares or a file holds, without knowing either."""

from collections.abc import Callable
from typing import Any, Literal

Kind = Literal["step", "function", "record", "reader", "writer", "method"]
"""These go by command, name in Python, tag, file name, `TYPE/file name`, and method's name."""

providers: list[Callable[[Kind, str], None]] = []


def request(kind: Kind, name: str) -> None:
    """Load the plugin that declares this, if any does. A `PluginError` says why it cannot."""
    for provide in providers:
        provide(kind, name)


method_listers: list[Callable[[bool], dict[str, str]]] = []


def methods(linear_only: bool) -> dict[str, str]:
    """Return the titles of the usable plugins' inverse methods, by name. None is imported."""
    return {name: title for each in method_listers for name, title in each(linear_only).items()}


atlas_readers: list[Callable[[], Any]] = []


def atlas() -> Any:
    """Return the template `Anatomy` with its parcellation, which `io` reads on first use."""
    return atlas_readers[-1]()
