"""The pages of Browse that show what cleaning found."""

from workbench.gui.panels.cleaning.components import ComponentsPage
from workbench.gui.panels.cleaning.movement import MovementPage
from workbench.gui.panels.cleaning.projections import ProjectionsPage
from workbench.gui.panels.page import Page

PAGES: dict[str, type[Page]] = {
    "Projections": ProjectionsPage,
    "Movement": MovementPage,
    "Components": ComponentsPage,
}
"""By the titles of their tabs."""
