"""Repainting what a menu or a dialog has covered, in a window that holds a 3D view.

Once a window has had an OpenGL child, Qt answers an exposure by composing the window's textures,
unless something is to be painted anyway. Ours is not composed, since each 3D view is a native
window of its own, so nothing would reach the screen. A compositor hides the fault.
"""

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtWidgets import QWidget


class _Uncoverer(QObject):
    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Expose and isinstance(window := self.parent(), QWidget):
            window.update(0, 0, 1, 1)  # With one pixel to paint, Qt shows all that was uncovered.
        return False


def repaint_when_uncovered(window: QWidget) -> None:
    """Watch a top-level `window` that is on the screen. Asking again changes nothing."""
    found = window.findChild(_Uncoverer, options=Qt.FindChildOption.FindDirectChildrenOnly)
    window.windowHandle().installEventFilter(found or _Uncoverer(window))
