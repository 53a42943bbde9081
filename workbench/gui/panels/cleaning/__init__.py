"""The pages of Browse that show what cleaning found."""

from workbench.gui.panels.cleaning.ica.page import ComponentsPage
from workbench.gui.panels.cleaning.movement import MovementPage
from workbench.gui.panels.cleaning.ssp.page import ProjectionsPage
from workbench.gui.panels.page import Page

PAGES: dict[str, type[Page]] = {
    "Projections": ProjectionsPage,
    "Movement": MovementPage,
    "Components": ComponentsPage,
}
"""By the titles of their tabs."""
