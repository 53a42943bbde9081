"""The Average workspace."""

from workbench.gui.panels.averaging.panel import AveragePanel

__all__ = ["AveragePanel"]
