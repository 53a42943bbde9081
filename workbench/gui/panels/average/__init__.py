"""The Average workspace."""

from workbench.gui.panels.average.panel import AveragePanel

__all__ = ["AveragePanel"]
