"""The Rhythms workspace."""

from workbench.gui.panels.spectral.panel import RhythmsPanel

__all__ = ["RhythmsPanel"]
