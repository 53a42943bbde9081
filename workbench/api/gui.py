"""All that a plugin's views may import, beside `workbench.api`, PySide6 and pyqtgraph."""

from workbench.gui.desk.cursor import Cursor
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.preparing import forward_maker
from workbench.gui.desk.workers import Worker
from workbench.gui.panels.page import Page
from workbench.gui.panels.plugins import page
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import (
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
from workbench.gui.views.colours import ColourBar
from workbench.gui.views.cortex.plain import Cortex
from workbench.gui.views.export import Exporter
from workbench.gui.views.maps.channel_map import ChannelMap
from workbench.gui.views.matrix import Matrix
from workbench.gui.views.plot import Plot
from workbench.gui.views.table import Heading, Table
from workbench.gui.views.waveforms.butterfly import Butterfly, Pane
from workbench.gui.views.waveforms.trial_image import TrialImage

__all__ = [
    "Butterfly",
    "ChannelMap",
    "Choice",
    "ColourBar",
    "Cortex",
    "Cursor",
    "Desk",
    "Exporter",
    "Heading",
    "Matrix",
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


def __dir__() -> list[str]:
    return __all__
