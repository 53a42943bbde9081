"""The Sources workspace."""

from workbench.gui.panels.imaging.panel import SourcesPanel

__all__ = ["SourcesPanel"]
