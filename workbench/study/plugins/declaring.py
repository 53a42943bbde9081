"""The decorators by which a plugin adds readers and writers, and the way to take all back."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from workbench.core.imaging.declared import METHODS, DeclaredMethod
from workbench.core.record import RECORD_TAGS, RECORD_TYPES
from workbench.io import formats, writers
from workbench.io.deidentify import free_text
from workbench.study.steps.step import STEPS

Reader = TypeVar("Reader", bound=Callable[[Path], Any])
Writer = TypeVar("Writer", bound=Callable[[Any, Path], None])


def _checked(ending: str) -> str:
    if len(ending) < 2 or not ending.startswith("."):
        raise TypeError(f"A file's ending is a dot and letters, such as '.xyz', not {ending!r}.")
    return ending.lower()


def _is_anothers(present: object, function: object) -> bool:
    return present is not None and present.__module__ != function.__module__


def reader(ending: str) -> Callable[[Reader], Reader]:
    """Declare `function(path)`, which returns a result, as the reader of files with this ending.

    Such files then open wherever a file can be given. An ending that the program reads itself is
    refused: lengthen it, as in `.tracks.csv`.
    """
    ending = _checked(ending)

    def declare(function: Reader) -> Reader:
        if ending in formats.OWN_ENDINGS or _is_anothers(
            formats.PLUGIN_READERS.get(ending), function
        ):
            raise TypeError(
                f"There is a reader of {ending} already. Use a longer ending, such as "
                f".mine{ending}."
            )
        formats.PLUGIN_READERS[ending] = function
        return function

    return declare


def writer(
    kind: type, ending: str, text: Sequence[str] | None = None
) -> Callable[[Writer], Writer]:
    """Declare `function(result, path)` as the writer of results of type `kind` to this ending.

    `path` is a scratch name. What is written there, or beside it, moves into place on success.

    `text` names the fields of the result that hold text which a person or a file gave, such as
    the names of conditions; () says that there is none. With it, the writer promises to write
    nothing but the result: no date, user name or path. Without it, de-identifying is refused.
    """
    ending = _checked(ending)
    if text is not None:
        free_text.declare(kind, [text] if isinstance(text, str) else text)

    def declare(function: Writer) -> Writer:
        present = writers.WRITERS.get(kind, {})
        if _is_anothers(present.get(ending), function):
            raise TypeError(f"There is a writer of {kind.__name__} to {ending} already.")
        writers.WRITERS[kind] = present | {ending: function}  # Some types share their table.
        if text is not None:
            writers.DECLARED.add(function)
        return function

    return declare


def belongs(thing: object, package: str) -> bool:
    """Return whether a function, a step, a method or a type is of that package or module."""
    thing = thing.function if isinstance(thing, DeclaredMethod) else thing
    return f"{getattr(thing, '__module__', '')}.".startswith(f"{package}.")


def withdraw(package: str) -> Callable[[], None]:
    """Unregister all that `package` has declared. Returns the function that registers it again."""
    steps, methods, types, readers = (
        _taken(table, package) for table in (STEPS, METHODS, RECORD_TYPES, formats.PLUGIN_READERS)
    )
    by_kind = {kind: _taken(table, package) for kind, table in list(writers.WRITERS.items())}
    for kind in [kind for kind in RECORD_TAGS if belongs(kind, package)]:
        del RECORD_TAGS[kind]
    for kind in [kind for kind, table in writers.WRITERS.items() if not table]:
        del writers.WRITERS[kind]

    def restore() -> None:
        STEPS.update(steps)
        METHODS.update(methods)
        RECORD_TYPES.update(types)
        RECORD_TAGS.update({kind: tag for tag, kind in types.items()})
        formats.PLUGIN_READERS.update(readers)
        for kind, table in by_kind.items():
            if table:
                writers.WRITERS[kind] = writers.WRITERS.get(kind, {}) | table

    return restore


def _taken(table: dict[str, Any], package: str) -> dict[str, Any]:
    return {key: table.pop(key) for key, each in list(table.items()) if belongs(each, package)}
