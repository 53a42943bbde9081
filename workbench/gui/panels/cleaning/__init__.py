"""The pages of Browse that show what cleaning found."""

from workbench.gui.panels.cleaning.components import ComponentsPage
from workbench.gui.panels.cleaning.movement import MovementPage
from workbench.gui.panels.page import Page

PAGES: dict[str, type[Page]] = {"Movement": MovementPage, "Components": ComponentsPage}
"""By the titles of their tabs."""
