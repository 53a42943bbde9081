"""The Sources workspace."""

from workbench.gui.panels.sources.panel import SourcesPanel

__all__ = ["SourcesPanel"]
