"""What a plugin declares, read from its source without running it."""

import ast
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

_DECLARES = re.compile(rb"@\s*[\w.]*\b(step|record|reader|writer|inverse_method)\s*\(")
_FUNCTION = re.compile(rb"^def +([A-Za-z]\w*)", re.MULTILINE)
_DEFINITIONS = ast.FunctionDef | ast.ClassDef


class StepOutline(NamedTuple):
    """A step as it is known before its plugin loads. `function` is its name in Python."""

    name: str
    title: str
    menu: str
    summary: str
    function: str


class MethodOutline(NamedTuple):
    """An inverse method as it is known before its plugin loads."""

    name: str
    title: str
    linear: bool


@dataclass
class PluginOutline:
    """The declarations in a plugin's source.

    `readers` are endings, and `writers` pairs of a type's name and an ending. `unparsed` are
    the functions of the files that have an `error`, any of which may be a step or a method.
    """

    title: str = ""
    api_version: object = None
    steps: list[StepOutline] = field(default_factory=list)
    methods: list[MethodOutline] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)
    readers: list[str] = field(default_factory=list)
    writers: list[tuple[str, str]] = field(default_factory=list)
    error: str | None = None
    unparsed: list[str] = field(default_factory=list)


def source_files(location: Path) -> list[Path]:
    """Return the modules of a plugin that is a folder or a single file, its first module first."""
    if not location.is_dir():
        return [location]
    first = location / "__init__.py"
    others = (
        path
        for path in sorted(location.rglob("*.py"))
        if not any(
            part.startswith(".") or part == "tests" for part in path.relative_to(location).parts
        )
    )
    return [first, *(path for path in others if path != first and path.is_file())]


def read_outline(location: Path) -> PluginOutline:
    outline, files = PluginOutline(), source_files(location)
    for path in files:
        try:
            source = path.read_bytes()
            if path != files[0] and not _DECLARES.search(source):
                continue
            module = ast.parse(source, path.name)
        except OSError as error:
            outline.error = f"{path.name} cannot be read: {error.strerror}."
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            outline.error = f"{type(error).__name__}: {error}."
            outline.unparsed += [name.decode() for name in _FUNCTION.findall(source)]
        else:
            if path == files[0]:
                _read_heading(module, outline)
            for definition in module.body:
                if isinstance(definition, _DEFINITIONS):
                    _read_decorators(definition, outline)
    return outline


def _read_heading(module: ast.Module, outline: PluginOutline) -> None:
    outline.title = (ast.get_docstring(module) or "").partition("\n")[0].removesuffix(".")
    for statement in module.body:
        match statement:
            case ast.Assign([ast.Name("API_VERSION")], value) | ast.AnnAssign(
                ast.Name("API_VERSION"), _, value
            ):
                outline.api_version = _literal(value)


def _read_decorators(definition: ast.FunctionDef | ast.ClassDef, outline: PluginOutline) -> None:
    for call in definition.decorator_list:
        if not isinstance(call, ast.Call):
            continue
        match _last_name(call.func):
            case "step":
                title = _text(call, 0, "title", definition.name)
                summary = (ast.get_docstring(definition) or title).partition("\n\n")[0]
                name = _text(call, None, "name", definition.name.replace("_", "-"))
                menu = _text(call, None, "menu", "Plugins")
                outline.steps.append(
                    StepOutline(name, title, menu, " ".join(summary.split()), definition.name)
                )
            case "inverse_method":
                name = _text(call, None, "name", definition.name.replace("_", "-"))
                linear = _literal(_argument(call, None, "linear")) is not False
                outline.methods.append(MethodOutline(name, _text(call, 0, "title", name), linear))
            case "record" if tag := _text(call, 0, "tag"):
                outline.tags.append(tag)
            case "reader" if ending := _text(call, 0, "ending"):
                outline.readers.append(ending.lower())
            case "writer" if ending := _text(call, 1, "ending"):
                outline.writers.append((_last_name(_argument(call, 0, "kind")), ending.lower()))


def _last_name(node: ast.expr | None) -> str:
    return node.attr if isinstance(node, ast.Attribute) else getattr(node, "id", "")


def _argument(call: ast.Call, place: int | None, name: str) -> ast.expr | None:
    if place is not None and place < len(call.args):
        return call.args[place]
    return next((each.value for each in call.keywords if each.arg == name), None)


def _literal(node: ast.expr | None) -> Any:
    return node.value if isinstance(node, ast.Constant) else None


def _text(call: ast.Call, place: int | None, name: str, default: str = "") -> str:
    value = _literal(_argument(call, place, name))
    return value if isinstance(value, str) else default
