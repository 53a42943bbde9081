"""One plugin: what it offers, and its loading, which succeeds whole or leaves nothing."""

import hashlib
import importlib
import logging
import re
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib.util import cache_from_source
from pathlib import Path
from types import ModuleType

from workbench import __version__
from workbench.core.errors import PluginError
from workbench.study.plugins import finding
from workbench.study.plugins.data_files import data_digest
from workbench.study.plugins.declaring import withdraw
from workbench.study.plugins.faults import last_line
from workbench.study.plugins.outline import (
    MethodOutline,
    PluginOutline,
    StepOutline,
    read_outline,
    source_files,
)

API_VERSION = "1.2"
LOCK = threading.RLock()

logger = logging.getLogger(__name__)


class Plugin:
    """A plugin as `plugins` lists it. Only `load`, `load_views` and `reload` run its code.

    `origin` is "bundled", "installed" or "user", and `location` its folder or its one file.
    """

    withdrawals = 0
    """Counts the times that any plugin's types went out of use."""

    def __init__(self, found: finding.Found, list_all: Callable[[], object]) -> None:
        self._found, self._list_all = found, list_all
        self.name, self.origin, self.module_name, self.location = found
        self.outline = PluginOutline()
        self.clash: str | None = None
        self._stamps: object = None
        self._source = ""
        self._data_when_loaded: str | None = None
        self._failure: str | None = None
        self._views_failure: str | None = None
        self._restore: Callable[[], None] | None = None

    def __repr__(self) -> str:
        return f"<plugin {self.name}>"

    @property
    def title(self) -> str:
        """The first line of its docstring."""
        return self.outline.title or self.name

    @property
    def steps(self) -> tuple[StepOutline, ...]:
        """The plugin's steps, each with its `name`, `title`, `menu` and `summary`."""
        return tuple(self.outline.steps)

    @property
    def methods(self) -> tuple[MethodOutline, ...]:
        """The plugin's inverse methods, each with its `name` and `title`, and whether `linear`."""
        return tuple(self.outline.methods)

    @property
    def commands(self) -> tuple[str, ...]:
        """What it adds to the command line: its steps, and `image` with each of its methods."""
        images = (f"image --method {each.name}" for each in self.methods)
        return (*(step.name for step in self.steps), *images)

    @property
    def tags(self) -> tuple[str, ...]:
        """The tags of its result types."""
        return tuple(self.outline.tags)

    @property
    def enabled(self) -> bool:
        """Whether the user has left it switched on."""
        return self.name not in finding.disabled()

    @property
    def loaded(self) -> bool:
        """Whether its code has run and its steps are registered."""
        return self._imported() and self._restore is None

    @property
    def error(self) -> str | None:
        """The fault of the plugin or of its views, as far as is known before it loads."""
        return self._obstacle() or self._views_failure

    @property
    def usable(self) -> bool:
        """Whether it is enabled and nothing is known that keeps its steps from running."""
        return self.enabled and not self._obstacle()

    def load(self) -> ModuleType:
        """Import it, once, and return its package. A `PluginError` says why that is impossible."""
        with LOCK:
            self._refresh()
            if not self.enabled:
                raise PluginError(
                    f"The plugin {self.name} is disabled. Enable it in the plugin manager, or "
                    f"with: meg-workbench plugin enable {self.name}"
                )
            if self._restore and not self._obstacle():
                self._restore()
                self._restore = None
            if not (self._imported() or self._obstacle()):
                self._import()
            if obstacle := self._obstacle():
                raise PluginError(f"The plugin {self.name} cannot be used. {obstacle}")
            return sys.modules[self.module_name]

    def load_views(self) -> ModuleType | None:
        """Load the plugin, and return its `views` module, or None if it has none. That needs Qt."""
        with LOCK:
            self.load()
            assert self.location
            if not any((self.location / name).exists() for name in ("views.py", "views")):
                return None
            if not self._views_failure:
                try:
                    return importlib.import_module(f"{self.module_name}.views")
                except (Exception, SystemExit) as error:
                    self._views_failure = f"Its views failed. {self._explained(error)}"
            raise PluginError(f"The plugin {self.name} has no view. {self._views_failure}")

    def enable(self, enabled: bool = True) -> None:
        """Switch it on or off, for later runs too. Studies keep its results either way."""
        with LOCK:
            others = finding.disabled() - {self.name}
            finding.set_disabled(others if enabled else others | {self.name})
            if not enabled and self.loaded:
                self._restore = withdraw(self.module_name)
                Plugin.withdrawals += 1

    def reload(self) -> None:
        """Read its source anew, and load it if it is enabled. A failure is put in `error`."""
        with LOCK:
            self._unload()
            for path in self._files():
                # Python takes a file for unchanged if it keeps its size within one second.
                with suppress(OSError):
                    Path(cache_from_source(str(path))).unlink()
            self._list_all()  # Its names may clash with others now.
            with suppress(PluginError):
                self.load()

    def _imported(self) -> bool:
        # Another plugin of this name may have been imported as the same module.
        file = getattr(sys.modules.get(self.module_name), "__file__", None)
        return file is not None and self.location in (Path(file), Path(file).parent)

    def _files(self) -> list[Path]:
        return source_files(self.location) if self.location else []

    def _refresh(self) -> None:
        """Follow the source on disk. What is loaded stays as it is until `reload`."""
        if self.location is None or (self._imported() and self._stamps):
            return
        stamps = []
        for path in self._files():
            with suppress(OSError):
                status = path.stat()
                stamps.append((path, status.st_mtime_ns, status.st_size))
        if stamps != self._stamps:
            self._stamps, self._failure = stamps, None
            self.outline, digest = read_outline(self.location), hashlib.sha256()
            for path, _, _ in stamps:
                with suppress(OSError):
                    digest.update(b"" if path.name == "views.py" else path.read_bytes())
            self._source = digest.hexdigest()

    def _revision(self) -> str:
        """A digest of its source as it runs, and of its data files.

        It may read those when it is imported or when a step runs, so both states count.
        """
        data = data_digest(self.location)
        if self._data_when_loaded is None and self._imported():
            self._data_when_loaded = data
        states = (
            [data] if self._data_when_loaded in (None, data) else [self._data_when_loaded, data]
        )
        if states == [""]:
            return self._source
        return hashlib.sha256(repr([self._source, states]).encode()).hexdigest()

    def _version_text(self) -> str:
        """Its version, if it has one, and its revision."""
        version = getattr(sys.modules.get(self.module_name), "__version__", None)
        if self.origin != "user":
            version = (
                __version__ if self.origin == "bundled" else finding.version(self.name) or version
            )
        return f"{f'{version}, ' if version else ''}revision {self._revision()[:12]}"

    def _obstacle(self) -> str | None:
        if self.location is None:
            return f"Its module {self.module_name} is missing. Install it again."
        if "." in self.location.name.removesuffix(".py"):
            return "Its name has a dot in it. Rename it."
        return (
            self.outline.error or _misfit(self.outline.api_version) or self.clash or self._failure
        )

    def _import(self) -> None:
        finding.make_importable(self._found)
        importlib.invalidate_caches()
        self._data_when_loaded = data_digest(self.location)
        try:
            importlib.import_module(self.module_name)
        except BaseException as error:
            stamps = self._stamps
            self._unload()
            if not isinstance(error, Exception | SystemExit):
                raise
            self._stamps, self._failure = stamps, self._explained(error)

    def _unload(self) -> None:
        if self._imported() or self.module_name not in sys.modules:
            withdraw(self.module_name)
            for name in list(sys.modules):
                if f"{name}.".startswith(f"{self.module_name}."):
                    del sys.modules[name]
            Plugin.withdrawals += 1
        self._stamps = self._failure = self._views_failure = self._restore = None
        self._data_when_loaded = None

    def _explained(self, error: BaseException) -> str:
        """One line, with the last place in the plugin's own code."""
        logger.error("The plugin %s failed to load", self.name, exc_info=error)
        where = f" ({fault.place})" if (fault := last_line(error, [self._found])) else ""
        if isinstance(error, SyntaxError):
            where = ""  # Its own text has the place.
        return f"{type(error).__name__}: {' '.join(str(error).split()).rstrip('.')}{where}."


def _misfit(needed: object) -> str | None:
    """A minor version only adds to the interface; a major one may take away."""
    if not (isinstance(needed, str) and re.fullmatch(r"[0-9]{1,6}\.[0-9]{1,6}", needed)):
        return f'It does not say which interface it needs. Add API_VERSION = "{API_VERSION}".'
    wanted, offered = (tuple(map(int, each.split("."))) for each in (needed, API_VERSION))
    versions = f"it needs API {needed}, and this program has {API_VERSION}"
    if wanted > offered:
        return f"It is too new: {versions}. Update MEG Workbench."
    if wanted[0] < offered[0]:
        return f"It is too old: {versions}. Update the plugin."
    return None
