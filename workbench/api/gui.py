"""All that a plugin's views may import, beside `workbench.api`, PySide6 and pyqtgraph."""

from workbench.gui.desk import Desk
from workbench.gui.panels.page import Page
from workbench.gui.panels.plugins import page
from workbench.gui.preparing import forward_maker
from workbench.gui.theme import theme
from workbench.gui.views.butterfly import Butterfly, Pane
from workbench.gui.views.channel_map import ChannelMap
from workbench.gui.views.colours import ColourBar
from workbench.gui.views.export import Exporter
from workbench.gui.views.plot import Plot
from workbench.gui.views.table import Heading, Table
from workbench.gui.views.trial_image import TrialImage
from workbench.gui.widgets import (
    Choice,
    action,
    button,
    column,
    holder,
    label,
    row,
    splitter,
    toolbar,
    tooltip,
)
from workbench.gui.workers import Worker

__all__ = [
    "Butterfly",
    "ChannelMap",
    "Choice",
    "ColourBar",
    "Desk",
    "Exporter",
    "Heading",
    "Page",
    "Pane",
    "Plot",
    "Table",
    "TrialImage",
    "Worker",
    "action",
    "button",
    "column",
    "forward_maker",
    "holder",
    "label",
    "page",
    "row",
    "splitter",
    "theme",
    "toolbar",
    "tooltip",
]
