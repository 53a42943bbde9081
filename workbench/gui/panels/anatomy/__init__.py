"""The Anatomy workspace."""

from workbench.gui.panels.anatomy.panel import AnatomyPanel

__all__ = ["AnatomyPanel"]
