"""The Rhythms workspace."""

from workbench.gui.panels.rhythms.panel import RhythmsPanel

__all__ = ["RhythmsPanel"]
