"""Every fit of the study in one table, with the buttons that record decisions."""

from functools import partial
from typing import Any

from PySide6.QtGui import QAction
from PySide6.QtWidgets import QWidget

from workbench.core.data import Averages, DipoleModel, Dipoles, Findings, Recording
from workbench.core.dipoles.review import acceptance, dipoles_of
from workbench.core.errors import listing
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import structures_in
from workbench.gui.desk.reviewing import chosen_criteria, criteria_name, review
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import Choice, action, column
from workbench.gui.views.table import Heading, Table
from workbench.io.presets import presets, save_preset
from workbench.report.dipole_table import dipole_columns, volume_text
from workbench.steps.dipoles.review import criteria_of
from workbench.study.graph import Item
from workbench.study.patient.findings import LEFT_OUT

_LIMIT = "The 95% limit from noise alone, "
_RESIDUAL = "What the dipole leaves of the {}, in units of its noise: over 1 if more is there"
_FOR_EEG = ("sensors", "g_meg_percent", "g_eeg_percent", "residual_meg", "residual_eeg")
_EDIT_CRITERIA = object()
_HEADINGS = {
    "name": Heading("Name"),
    "verdict": Heading("Verdict"),
    "time_ms": Heading("Time\nms", ".1f"),
    "x_mm": Heading("x\nmm", ".1f", "Head frame: towards the right ear"),
    "y_mm": Heading("y\nmm", ".1f", "Head frame: towards the nose"),
    "z_mm": Heading("z\nmm", ".1f", "Head frame: up"),
    "q_nAm": Heading("Q\nnAm", ".1f", "The size of the moment"),
    "g_percent": Heading("g\n%", ".1f", "Goodness of fit, with Xfit's fixed weights"),
    "sensors": Heading("Fitted to"),
    "g_meg_percent": Heading("g MEG\n%", ".1f", "Goodness of fit in the MEG alone"),
    "g_eeg_percent": Heading("g EEG\n%", ".1f", "Goodness of fit in the EEG alone"),
    "residual_meg": Heading("Residual\nMEG", ".2f", _RESIDUAL.format("MEG")),
    "residual_eeg": Heading("Residual\nEEG", ".2f", _RESIDUAL.format("EEG")),
    "region_mm": Heading("95% in\n± mm", ".1f", "How far the 95% region from all causes reaches"),
    "volume_mm3": Heading("Volume\nmm³", ".1f", "The 95% volume from noise alone", volume_text),
    "criteria": Heading("Criteria", "", "The acceptance criteria that it does not meet"),
    "group": Heading("Group"),
    "run": Heading("Run"),
    **{
        f"{frame.lower()}_{axis}_mm": Heading(f"{frame} {axis}\nmm", ".1f")
        for frame in ("MRI", "MNI")
        for axis in "xyz"
    },
    "region": Heading("Region"),
    "depth_mm": Heading("Depth\n± mm", ".1f", _LIMIT + "along the radius"),
    "long_mm": Heading("Long\n± mm", ".1f", _LIMIT + "along the moment"),
    "trans_mm": Heading("Trans\n± mm", ".1f", _LIMIT + "across the radius and the moment"),
    **{f"q{axis}_nAm": Heading(f"Q{axis}\nnAm", ".1f") for axis in "xyz"},
    "qlong_nAm": Heading("Qlong\n± nAm", ".1f", _LIMIT + "of the moment's size"),
    "qtrans_nAm": Heading("Qtrans\n± nAm", ".1f", _LIMIT + "across the moment"),
    "g_whitened_percent": Heading("Whitened\ng %", ".1f", "With the weights of the noise model"),
    "chi2": Heading("χ²", ".1f", "The squared residual, in units of the noise"),
    "free": Heading("Free", ".0f", "The rank of the data minus the moment's components"),
    "prob": Heading("Prob", ".2g", "The chance of a larger χ² from noise alone"),
    "total_noise": Heading("Total\nnoise", ".2f", "The root of χ² / free"),
    "noise_fT_cm": Heading("Noise\nfT/cm", ".1f"),
    "channels": Heading("Channels", ".0f"),
    "region_causes": Heading("Causes of the 95% region"),
    "head_model": Heading("Head model"),
    "noise_model": Heading("Noise model"),
    "condition": Heading("Condition"),
    "anatomy": Heading("Anatomy"),
    "note": Heading("Note"),
}


class DipoleListing(QWidget):
    """While the live dipole is on, it has the first row."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self._owners: list[tuple[Item, int]] = []
        self._listed: object = None
        self._has_eeg = False
        self.table = Table("Dipoles", list(_HEADINGS.values()))
        self.table.row_picked.connect(self._picked)
        self.criteria = Choice("The preset of acceptance criteria", self._choose_criteria, 6)
        self.commands: dict[str, QAction] = {
            "accept": action(self, "Accept", partial(self._decide, "accept"), "A", "check"),
            "reject": action(self, "Reject", partial(self._decide, "reject"), "R", "close"),
            "name": action(self, "Name…", partial(self._label, "name"), (), "rename-outline"),
            "colour": action(
                self, "Colour…", partial(self._label, "colour"), (), "palette-outline"
            ),
            "group": action(self, "Group…", partial(self._label, "group"), (), "tag-outline"),
            "note": action(self, "Note…", partial(self._label, "note"), (), "note-text-outline"),
        }
        self.setLayout(column(self.table))

    @property
    def parts(self) -> list[QWidget | QAction | str]:
        return [*self.commands.values(), "|", "Criteria", self.criteria]

    def refresh(self) -> None:
        desk, name = self._desk, criteria_name(self._desk)
        self.criteria.offer(
            [*((each, each) for each in presets("criteria")), ("Edit…", _EDIT_CRITERIA)], name
        )
        self._criteria = chosen_criteria(desk)
        state = desk.graph, theme.name, self._criteria
        if state != self._listed:
            self._listed = state
            self._fill()
        data = desk.current(Averages) or desk.current(Recording)
        is_electric = self._has_eeg or bool(data and desk.modality(data.sensors) != "meg")
        for key in _FOR_EEG:
            self.table.setColumnHidden(list(_HEADINGS).index(key), not is_electric)
        in_hand, selected = desk.fit_in_hand(), desk.graph.get(desk.focus.selected)
        if selected and selected.holds(Findings):  # A key must not decide on another than that.
            self.table.selectionModel().clear()
        elif in_hand and (wanted := (in_hand, desk.row_of(in_hand))) in self._owners:
            self.table.choose(self._owners.index(wanted))
        for command in self.commands.values():
            command.setEnabled(bool(self._owners))

    def _rows(self, dipoles: Dipoles, name: str, item: Item | None) -> list[list[Any]]:
        desk = self._desk
        context = desk.resolver.context(item) if item else desk.context
        head, listed = context and context.placing, desk.listed(item) if item else {}
        dipoles = head.placed(dipoles) if head else dipoles
        on = (head.anatomy, head.head_to_mri, structures_in(desk, head.anatomy)) if head else ()
        columns = dipole_columns(dipoles, self._criteria, *on)
        columns["name"] = [
            listed[k].title
            if k in listed
            else own or (f"{name}, no. {k + 1}" if len(dipoles) > 1 else name)
            for k, own in enumerate(columns["name"])
        ]
        for row in (k for k, each in listed.items() if each.verdict == LEFT_OUT):
            columns["verdict"][row] = LEFT_OUT
        columns["run"] = [listing(each.label for each in context.runs) if context else ""] * len(
            dipoles
        )
        blank = {
            key: [float("nan") if heading.style else ""] * len(dipoles)
            for key, heading in _HEADINGS.items()
        }
        return [
            list(row)
            for row in zip(*(columns.get(key, blank[key]) for key in _HEADINGS), strict=True)
        ]

    def _fill(self) -> None:
        desk, rows, doubts, swatches = self._desk, list[list[Any]](), {}, {}
        self._owners, self._has_eeg = [], False
        for original in (
            each for each in desk.graph.holding(Dipoles, DipoleModel) if not each.adjusts
        ):
            *_, item = chain = desk.graph.chain(original)
            dipoles, stale = dipoles_of(desk.result(item)), desk.is_stale(item)
            listed = desk.listed(item)
            self._has_eeg |= dipoles.has_eeg
            warnings = [text for each in chain for text in each.doubts]
            reasons = "\n".join(["Its inputs have changed. Recompute it."] * stale + warnings)
            for number, row in enumerate(self._rows(dipoles, original.label, item)):
                row[0] = ("Stale: " if stale else "⚠ " if warnings else "") + row[0]
                if reasons:
                    doubts[len(rows)] = reasons
                usual = theme.series(number).name() if item.holds(DipoleModel) else ""
                if (entry := listed.get(number)) and entry.number:
                    usual = entry.colour
                if colour := dipoles.review(number).colour or usual:
                    swatches[len(rows)] = colour, entry.shape if entry else "circle"
                rows.append(row)
                self._owners.append((item, number))
        self.table.fill(rows, doubts, swatches)

    def show_live(self, dipole: Dipoles | None) -> None:
        name = (
            f"⚠ Live: check {listing(dipole.suspects, 2)}" if dipole and dipole.suspects else "Live"
        )
        self.table.pin(self._rows(dipole, name, None)[0] if dipole else None)

    def _picked(self, row: int) -> None:
        self._desk.select(*self._owners[row])

    def _chosen(self) -> list[tuple[Item, int]]:
        if not (rows := self.table.chosen()):
            self._desk.complain("No dipole is selected. Click its row in the table first.")
        return [self._owners[row] for row in rows]

    def _decide(self, verb: str) -> None:
        def edit(item: Item, row: int) -> str:
            return (
                acceptance(dipoles_of(self._desk.result(item)), row)
                if verb == "accept"
                else f"reject {row + 1}"
            )

        review(
            self._desk,
            f"{verb.capitalize()} dipoles",
            [(item, edit(item, row)) for item, row in self._chosen()],
        )

    def _label(self, what: str) -> None:
        if not (chosen := self._chosen()):
            return
        present = getattr(dipoles_of(self._desk.result(chosen[0][0])).review(chosen[0][1]), what)
        text = (
            dialogs.ask_colour(self, present)
            if what == "colour"
            else dialogs.ask_text(self, "Dipole", f"Its {what}:", present)
        )
        if text:
            review(
                self._desk,
                f"Set the {what}",
                [(item, f"{what} {row + 1} {text}") for item, row in chosen],
            )

    def _choose_criteria(self, choice: object) -> None:
        if choice is _EDIT_CRITERIA:
            choice = self._edit_criteria(criteria_name(self._desk))
        self._desk.remember("criteria", choice)
        self._desk.changed.emit()

    def _edit_criteria(self, name: str) -> str:
        self.criteria.choose(name)
        prompt = (
            "One rule a line, on g (%), Q (nAm), region (mm), volume (mm³), prob, total-noise or "
            "channels:"
        )
        text = dialogs.ask_lines(
            self, "Acceptance criteria", prompt, "\n".join(presets("criteria")[name])
        )
        rules = [line.strip() for line in (text or "").splitlines() if line.strip()]
        criteria_of(rules)  # Refuses what is no rule.
        if rules and (new := dialogs.ask_text(self, "Acceptance criteria", "Save them as:", name)):
            save_preset("criteria", new, rules)
            return new
        return name
