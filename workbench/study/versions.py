"""The code that runs today: the versions of the program, its libraries and its plugins."""

import platform
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from workbench import __version__
from workbench.io.formats import plugin_reader
from workbench.study.plugins.catalogue import provider
from workbench.study.plugins.plugin import Plugin
from workbench.study.steps.step import methods_in

PROGRAM = "MEG Workbench"
_NUMERICAL = ("numpy", "scipy", "numba", "mne", "nibabel", "pydicom", "scikit-image")


@cache
def _library_version(name: str) -> str:
    from importlib import metadata

    with suppress(metadata.PackageNotFoundError):
        return metadata.version(name)
    return "unknown"


def running_versions(libraries: Iterable[str] = _NUMERICAL) -> dict[str, str]:
    """Return the versions of the program, of Python and of the libraries, by name."""
    own = {PROGRAM: __version__, "Python": platform.python_version()}
    return own | {name: _library_version(name) for name in libraries}


def _plugins(steps: Iterable[str], files: Sequence[Path], methods: Iterable[str]) -> list[Plugin]:
    readers = (provider("reader", path.name) for path in files if plugin_reader(path))
    inverses = (provider("method", name) for name in methods)
    return list(filter(None, (*(provider("step", name) for name in steps), *readers, *inverses)))


def plugin_versions(
    steps: Iterable[str], files: Sequence[Path] = (), methods: Iterable[str] = ()
) -> dict[str, str]:
    """Return {"Plugin NAME": version} for the plugins of these steps, readers and methods."""
    return {f"Plugin {each.name}": each._version_text() for each in _plugins(steps, files, methods)}


def method_revisions(step: str, parameters: Mapping[str, Any]) -> list[str]:
    """Return a digest of the plugin of each inverse method among a step's parameters."""
    return [each._revision() for each in _plugins((), (), methods_in(step, parameters))]


def plugin_revision(
    step: str, parameters: Mapping[str, Any], files: Sequence[Path], with_data: bool = True
) -> str:
    """Return a digest of the plugins of a step, its inverse method and its readers; "" without any.

    Release 1 counted their source alone, which is what this gives unless `with_data`.
    """
    plugins = _plugins([step], files, methods_in(step, parameters))
    return " ".join((each._revision() if with_data else each._source)[:16] for each in plugins)
