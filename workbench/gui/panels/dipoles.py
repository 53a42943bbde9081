"""The Dipoles workspace: every fit of the study in one table."""

import numpy as np

from workbench.core.data import Averages, Dipoles
from workbench.core.data.kinds import MEG
from workbench.gui.desk import Desk
from workbench.gui.panels.evoked_panel import EvokedPanel, butterfly_panes
from workbench.gui.views.table import Heading, Table
from workbench.gui.widgets import column, holder, splitter, toolbar
from workbench.io.dipoles import COLUMNS
from workbench.study.graph import Item

_LIMIT = "The 95% confidence limit "
_HEADINGS = {
    "time_ms": Heading("Time\nms", ".1f"),
    "x_mm": Heading("x\nmm", ".1f", "Head frame: towards the right ear"),
    "y_mm": Heading("y\nmm", ".1f", "Head frame: towards the nose"),
    "z_mm": Heading("z\nmm", ".1f", "Head frame: up"),
    "q_nAm": Heading("Q\nnAm", ".1f", "The size of the moment"),
    "g_percent": Heading("g\n%", ".1f", "Goodness of fit"),
    "volume_mm3": Heading("Volume\nmm³", ".1f", "The 95% confidence volume"),
    "depth_mm": Heading("Depth\n± mm", ".1f", _LIMIT + "along the radius"),
    "long_mm": Heading("Long\n± mm", ".1f", _LIMIT + "along the moment"),
    "trans_mm": Heading("Trans\n± mm", ".1f", _LIMIT + "across the radius and the moment"),
    **{f"q{axis}_nAm": Heading(f"Q{axis}\nnAm", ".1f") for axis in "xyz"},
    "qlong_nAm": Heading("Qlong\n± nAm", ".1f", _LIMIT + "of the moment's size"),
    "qtrans_nAm": Heading("Qtrans\n± nAm", ".1f", _LIMIT + "across the moment"),
    "chi2": Heading("χ²", ".1f", "The squared residual, in units of the noise"),
    "free": Heading("Free", ".0f", "The rank of the data minus the moment's components"),
    "prob": Heading("Prob", ".2g", "The chance of a larger χ² from noise alone"),
    "total_noise": Heading("Total\nnoise", ".2f", "The root of χ² / free"),
}
_COLUMNS = [next(each for each in COLUMNS if each.csv == key) for key in _HEADINGS]


class DipolesPanel(EvokedPanel):
    title, picture, step = "Dipoles", "arrow-top-right-thick", "fit-dipole"
    shows, maker = (Dipoles, Averages), "fit-dipole"
    missing = "No dipole has been fitted yet. Fit one to an average, or open a dipole file."

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.table = Table(
            "Dipoles",
            [Heading("Fit"), *_HEADINGS.values(), Heading("Channels", "d"), Heading("Condition")],
        )
        self.table.row_picked.connect(self._picked)
        self._owners: list[tuple[Item, int]] = []
        self._listed: object = None
        bar = toolbar(self.conditions, self.selection, self.fit_action)
        self._context = holder(column(bar, splitter({self.butterfly: 3, self.flat: 2})))
        self.setLayout(column(splitter({self.table: 2, self._context: 3}, vertical=True)))

    @classmethod
    def subject(cls, desk: Desk) -> Item | None:
        return desk.item(Dipoles) or next(iter(desk.graph.holding(Dipoles)), None)

    def refresh(self) -> None:
        desk = self.desk
        if desk.graph is not self._listed:
            self._listed = desk.graph
            self._fill_table()
        in_hand = desk.item(Dipoles)
        wanted = in_hand, desk.focus.row if in_hand and in_hand.number == desk.focus.selected else 0
        if wanted in self._owners:
            self.table.choose(self._owners.index(wanted))
        has_average = desk.item(Averages) is not None
        self._context.setVisible(has_average)
        for command in self.actions():
            command.setEnabled(has_average)
        if has_average:
            super().refresh()
            self.butterfly.show_panes(
                self.evoked.times, butterfly_panes(self.evoked, MEG, self.selected)
            )

    def follow_cursor(self) -> None:
        if not self._context.isHidden():
            super().follow_cursor()

    def _fill_table(self) -> None:
        desk, rows, doubts = self.desk, list[list[object]](), {}
        self._owners = []
        for item in desk.graph.holding(Dipoles):
            dipoles, stale = desk.result(item), desk.is_stale(item)
            name = ("Stale: " if stale else "⚠ " if item.warnings else "") + item.label
            reasons = "\n".join(
                ["Its inputs have changed. Recompute it."] * stale + list(item.warnings)
            )
            for number, values in enumerate(
                np.column_stack([each.values(dipoles) for each in _COLUMNS]).tolist()
            ):
                if reasons:
                    doubts[len(rows)] = reasons
                rows.append([name, *values, len(dipoles.channels) or np.nan, dipoles.condition])
                self._owners.append((item, number))
        self.table.fill(rows, doubts)

    def _picked(self, row: int) -> None:
        self.desk.select(*self._owners[row])
