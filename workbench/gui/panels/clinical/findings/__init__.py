"""Findings: proposed sources with their evidence, to accept or reject."""

from workbench.gui.panels.clinical.findings.page import FindingsPage
from workbench.gui.panels.clinical.findings.protocols import fill_protocols

__all__ = ["FindingsPage", "fill_protocols"]
