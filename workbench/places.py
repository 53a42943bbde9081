"""Where the program finds its resources and keeps the user's files."""

import logging
import os
from logging.handlers import RotatingFileHandler
from pathlib import Path

import platformdirs

_NAME = "meg-workbench"


def _shipped(name: str) -> Path:
    """A folder that is inside the package when installed, and beside it otherwise."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name


def resource(*parts: str) -> Path:
    """Return the path of a file in `resources/`."""
    return _shipped("resources").joinpath(*parts)


def manual_folder() -> Path:
    return _shipped("docs")


def bundled_plugins_folder() -> Path:
    """Return `plugins/` of a checkout, which is installed under a name of our own."""
    installed = Path(__file__).parent.with_name("workbench_plugins")
    return installed if installed.is_dir() else installed.with_name("plugins")


def _folder(part: str, usual: Path) -> Path:
    home = os.environ.get("MEG_WORKBENCH_HOME")
    return Path(home, part) if home else usual


def settings_folder() -> Path:
    return _folder("settings", platformdirs.user_config_path(_NAME, appauthor=False))


def plugins_folder() -> Path:
    """Return the user's own folder of plugins: each package or .py file in it is one."""
    return _folder("plugins", platformdirs.user_data_path(_NAME, appauthor=False) / "plugins")


def studies_folder() -> Path:
    return _folder("studies", platformdirs.user_documents_path() / "MEG Workbench")


def new_study_folder(name: str) -> Path:
    """Return a folder name that is not taken yet, among the user's studies."""
    folder, number = studies_folder() / f"{name}.study", 1
    while folder.exists():
        number += 1
        folder = studies_folder() / f"{name} {number}.study"
    return folder


def log_file() -> Path:
    return _folder("logs", platformdirs.user_log_path(_NAME, appauthor=False)) / "workbench.log"


def start_logging() -> None:
    """Send tracebacks to the log file; without a writable one, unexpected ones go to stderr."""
    logger = logging.getLogger("workbench")
    if logger.handlers:
        return
    try:
        log_file().parent.mkdir(parents=True, exist_ok=True)
        handler = RotatingFileHandler(log_file(), "a", 2_000_000, 1, "utf-8")
    except OSError:
        return
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
