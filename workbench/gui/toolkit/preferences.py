"""What the window remembers between runs, whatever the study."""

from pathlib import Path

from PySide6.QtCore import QSettings

from workbench import places

_MOST_RECENT = 10


def preferences() -> QSettings:
    return QSettings(str(places.settings_folder() / "window.ini"), QSettings.Format.IniFormat)


def recent_paths() -> list[Path]:
    stored = preferences().value("recent", [], list)
    return [Path(text) for text in stored] if isinstance(stored, list) else []


def remember_path(path: Path) -> None:
    paths = dict.fromkeys([path.resolve(), *recent_paths()])
    preferences().setValue("recent", [str(each) for each in paths][:_MOST_RECENT])


def is_radiological() -> bool:
    """Return whether slices show the patient's left on the right."""
    return bool(preferences().value("radiological", False, bool))
