"""Where plugins are, and which of them the user has switched off."""

import json
import sys
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Literal, NamedTuple

from workbench import places
from workbench.core.errors import FileError
from workbench.io.files.access import writing

ENTRY_POINTS = "meg_workbench.plugins"
_BUNDLED, _OF_USER = "workbench_plugins", "workbench_user_plugins"

Origin = Literal["bundled", "installed", "user"]


class Found(NamedTuple):
    """A plugin that was found.

    `location` is the folder or the file that is imported as `module`; None if there is none.
    """

    name: str
    origin: Origin
    module: str
    location: Path | None


def find_all() -> list[Found]:
    """Return all plugins, in the order in which they have the right to a name."""
    return [
        *_in_folder(places.bundled_plugins_folder(), "bundled", _bundled_package()),
        *installed(),
        *_in_folder(places.plugins_folder(), "user", _OF_USER),
    ]


@cache
def _bundled_package() -> str:
    """The folder's own name if Python finds it by that, so that no module is imported twice."""
    folder = places.bundled_plugins_folder()
    return folder.name if _locate(folder.name) == folder else _BUNDLED


def _in_folder(folder: Path, origin: Origin, package: str) -> list[Found]:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "_")))
    except OSError:
        return []
    return [
        Found(path.stem, origin, f"{package}.{path.stem}", path)
        for path in paths
        if _is_module(path)
    ]


def _is_module(path: Path) -> bool:
    try:
        return (path / "__init__.py").is_file() or (path.suffix == ".py" and path.is_file())
    except OSError:
        return False


@cache
def installed() -> list[Found]:
    from importlib.metadata import entry_points

    points = sorted(entry_points(group=ENTRY_POINTS), key=lambda point: point.name)
    modules = [(point.name, point.value.partition(":")[0].strip()) for point in points]
    return [Found(name, "installed", module, _locate(module)) for name, module in modules]


def version(name: str) -> str | None:
    """Return the version of the package that installed the plugin of this name."""
    from importlib.metadata import entry_points

    points = entry_points(group=ENTRY_POINTS, name=name)
    return next((point.dist.version for point in points if point.dist), None)


def _locate(module: str) -> Path | None:
    """`find_spec` alone would import the packages around the module."""
    outermost, *inner = module.split(".")
    try:
        spec = find_spec(outermost)
    except (ImportError, ValueError):
        return None
    for part in inner:
        spec = spec and PathFinder.find_spec(part, list(spec.submodule_search_locations or ()))
    if not (spec and spec.origin and spec.origin.endswith(".py")):
        return None
    path = Path(spec.origin)
    return path.parent if spec.submodule_search_locations else path


def make_importable(found: Found) -> None:
    """Let a folder of plugins stand as a package, without putting it on the module path."""
    package = found.module.partition(".")[0]
    if found.location and package in (_BUNDLED, _OF_USER):
        if package not in sys.modules:
            sys.modules[package] = module_from_spec(ModuleSpec(package, None, is_package=True))
        sys.modules[package].__path__ = [str(found.location.parent)]


def _settings_file() -> Path:
    return places.settings_folder() / "plugins.json"


def disabled() -> set[str]:
    try:
        return set(map(str, json.loads(_settings_file().read_bytes())["disabled"]))
    except (OSError, ValueError, LookupError, TypeError):
        return set()


def set_disabled(names: set[str]) -> None:
    make_folder(_settings_file().parent)
    with writing(_settings_file()) as scratch:
        scratch.write_text(json.dumps({"disabled": sorted(names)}), "utf-8")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"{folder} cannot be made: {error.strerror}.") from error
