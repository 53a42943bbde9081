"""Findings: proposed sources with their evidence, to accept or reject."""

from workbench.gui.panels.findings.page import FindingsPage

__all__ = ["FindingsPage"]
