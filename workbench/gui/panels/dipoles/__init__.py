"""The Dipoles workspace."""

from workbench.gui.panels.dipoles.panel import DipolesPanel

__all__ = ["DipolesPanel"]
