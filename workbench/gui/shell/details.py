"""A window for results that no workspace shows: a table's rows, waveforms, or a few facts."""

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QWidget

from workbench.core import data
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.banners import Strip
from workbench.gui.toolkit.widgets import column
from workbench.gui.views.table import Heading, Table
from workbench.gui.views.waveforms.browser import WaveformBrowser
from workbench.report.sections import facts_table
from workbench.study.graph import Item
from workbench.study.messages import bearing_on
from workbench.study.steps.wording import column_title


class Details(QDialog):
    def __init__(self, parent: QWidget, title: str, result: object) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle(title)
        self.resize(640, 420)
        if isinstance(result, data.Waveforms):
            self.waveforms = WaveformBrowser(title, result)
            self.plot = self.waveforms.plot
            self.setLayout(column(self.waveforms, margin=6))
            return
        if not isinstance(result, data.Table):
            result = facts_table(result)
        first = result.rows[0] if result.rows else [""] * len(result.titles)
        styles = ["" if isinstance(cell, str) else ".5g" for cell in first]
        columns = zip(result.titles, styles, strict=True)
        self.table = Table(title, [Heading(column_title(k), e, saved_as=k) for k, e in columns])
        self.table.fill(result.rows)
        self.setLayout(column(self.table, margin=6))

    def tell(self, messages: Sequence[str]) -> None:
        if messages and (layout := self.layout()):
            self.notice = Strip()
            self.notice.tell(messages)
            layout.setMenuBar(self.notice)


def show_details(parent: QWidget, desk: Desk, item: Item) -> None:
    result = desk.result(item)
    details = Details(parent, item.label, result)
    if isinstance(result, data.Table | data.Waveforms):  # No workspace tells their messages.
        details.tell(bearing_on(desk.graph, [item]))
    details.show()
