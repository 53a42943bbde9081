"""The pages of Browse that show what cleaning found."""

from workbench.gui.panels.page import Page

PAGES: dict[str, type[Page]] = {}
"""By the titles of their tabs."""
