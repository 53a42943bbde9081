"""Every plot saves itself as a figure for print, and its numbers as CSV."""

from workbench.gui.views.export.exporter import HEAD_POINT, T1_TITLE, Exporter, Numbers

__all__ = ["HEAD_POINT", "T1_TITLE", "Exporter", "Numbers"]
