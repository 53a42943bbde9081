"""What the program runs on: libraries, threads, folders and plugins."""

import os
import platform
import sys
import tempfile
from importlib import metadata
from pathlib import Path
from typing import Any

from workbench import __version__, places
from workbench.core.errors import PluginError
from workbench.core.feedback import progress
from workbench.core.running.jit_cache import kernel_cache_folder
from workbench.core.running.parallel import thread_count
from workbench.study.plugins.catalogue import plugins
from workbench.study.plugins.plugin import API_VERSION, Plugin

_LIBRARIES = (
    "numpy", "scipy", "numba", "mne", "mne-bids", "nibabel", "pydicom", "highdicom", "matplotlib",
    "typst",
    "PySide6_Essentials", "pyqtgraph", "pyvista", "vtk", "distributed",
)  # fmt: skip


def program() -> dict[str, str]:
    return {
        "version": __version__,
        "api": API_VERSION,
        "kind": "bundle" if getattr(sys, "frozen", False) else "Python package",
        "location": str(Path(places.__file__).parent),
        "python": platform.python_version(),
        "system": platform.platform(),
    }


def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def versions() -> dict[str, str | None]:
    return {name: _version(name) for name in _LIBRARIES}


def threads() -> dict[str, Any]:
    """Return the numbers of cores and threads, and the libraries' own pools that are loaded."""
    from threadpoolctl import threadpool_info

    pools = [
        {
            "library": each["internal_api"],
            "version": each["version"],
            "processor": each.get("architecture"),
            "threads": each["num_threads"],
        }
        for each in threadpool_info()
    ]
    return {"cores": os.cpu_count(), "numerics": thread_count(), "pools": pools}


def _can_write(folder: Path) -> bool:
    """A folder that is not there yet is judged by where it would be made."""
    nearest = next(each for each in (folder, *folder.parents) if os.path.exists(each))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError:
        return False
    return True


def folders() -> dict[str, dict[str, Any]]:
    paths = {
        "studies": places.studies_folder(),
        "settings": places.settings_folder(),
        "plugins": places.plugins_folder(),
        "logs": places.log_file().parent,
        "kernel cache": kernel_cache_folder(),
        "temporary": Path(tempfile.gettempdir()),
    }
    return {
        name: {"path": str(path), "writable": _can_write(path.absolute())}
        for name, path in paths.items()
    }


def plugin_state(plugin: Plugin) -> str:
    """Load it, to learn whether it is "ready", "failed" or "disabled"."""
    try:
        plugin.load()
    except PluginError:
        return "failed" if plugin.enabled else "disabled"
    return "ready"


def loaded_plugins() -> list[dict[str, Any]]:
    rows, present = [], plugins()
    for done, each in enumerate(present):
        progress(done / len(present))
        state = plugin_state(each)
        rows.append({"name": each.name, "origin": each.origin, "state": state, "error": each.error})
    return rows
