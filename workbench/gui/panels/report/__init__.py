"""The Report workspace."""

from workbench.gui.panels.report.panel import ReportPanel
from workbench.gui.panels.report.pinning import pin

__all__ = ["ReportPanel", "pin"]
