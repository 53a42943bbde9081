"""Throwing a widget away while the window goes on."""

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QWidget


def discard(widget: QWidget) -> None:
    """Hide a widget and delete it once Qt is back in its loop. Its timers do not fire meanwhile."""
    widget.hide()
    for timer in widget.findChildren(QTimer):
        timer.stop()
    widget.deleteLater()
