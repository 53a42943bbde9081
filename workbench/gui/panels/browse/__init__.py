"""The Browse workspace."""

from workbench.gui.panels.browse.panel import BrowsePanel

__all__ = ["BrowsePanel"]
