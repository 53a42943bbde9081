"""The page of a depth training. Estimates show in the Sources workspace."""

import numpy as np

from workbench import api
from workbench.api import gui

from .presenting import BIAS, DEPTH, ERROR, EXPONENT, error_table
from .steps import tomography, train_depth_weight
from .training import LAYERS, DepthTraining


@gui.page
class TrainingPage(gui.Page):
    shows = (DepthTraining,)

    def __init__(self, desk: gui.Desk) -> None:
        super().__init__(desk)
        self._item: api.Item
        self._training: DepthTraining
        self._shown, self._row = ("", ""), 0
        self.errors, self.biases = gui.Plot("Errors"), gui.Plot("Depth bias")
        self.errors.setToolTip("How far each third of the simulated sources is misplaced")
        self.biases.setToolTip("Each simulated source: below 0, its estimate is too superficial")
        means = [gui.Heading(f"{name} (mm)", ".1f", "The mean error") for name in ("All", *LAYERS)]
        self.table = gui.Table("Errors", [gui.Heading("Exponent", "g"), *means])
        self.table.row_picked.connect(self._pick)
        self.verdict = gui.label()
        self.estimate = gui.button("Estimate the currents", self._estimate)
        self.estimate.setToolTip("Image these data with the exponent that is shown")
        plots = gui.splitter({self.errors: 1, self.biases: 1})
        self.setLayout(
            gui.column(
                gui.toolbar(self.verdict, None, self.estimate),
                gui.splitter({plots: 3, self.table: 2}, vertical=True),
                gap=0,
            )
        )

    def show_item(self, item: api.Item) -> None:
        self._item = item
        if item.key != self._shown[0]:
            self._training = training = self.desk.result(item)
            self._row = training.best
            self.table.fill(error_table(training).rows)
            self.verdict.setText(
                f"Exponent {training.depth:g} was chosen on {len(training.depths)} simulated "
                "sources"
            )
        if (item.key, gui.theme.name) != self._shown:
            self._shown = item.key, gui.theme.name
            self._draw()

    def _pick(self, row: int) -> None:
        if row >= 0:
            self._row = row
            self._draw()

    def _draw(self) -> None:
        training, row, theme = self._training, self._row, gui.theme
        exponents, means = training.exponents, training.errors.mean(axis=1) * 1e3
        self.errors.begin(EXPONENT, ERROR, "Error by depth weight")
        self.biases.begin(DEPTH, BIAS, f"Exponent {exponents[row]:g}")
        depths, biases = training.depths * 1e3, training.biases[row] * 1e3
        self.biases.add_curve("", depths[[0, -1]], np.zeros(2), theme.colour("faint"))
        thirds = np.array_split(np.arange(len(depths)), len(LAYERS))
        for number, (name, errors) in enumerate(training.layer_errors().items()):
            colour, third = theme.series(number), thirds[number]
            self.errors.add_curve(name, exponents, errors * 1e3, colour)
            self.biases.add_dots(name, depths[third], biases[third], colour)
        self.errors.add_curve("All", exponents, means, theme.colour("text"))
        self.errors.add_dots("Shown", exponents[[row]], means[[row]], theme.colour("cursor"))
        highest = max(each.max() for each in training.layer_errors().values()) * 1e3
        self.errors.setYRange(0, 1.35 * max(highest, 1))  # With room for the legend.
        # One scale for all exponents, so that they can be compared.
        reach = max(np.abs(training.biases).max() * 1e3, 5)
        self.biases.setYRange(-reach, reach)

    def _estimate(self) -> None:
        item, training = self._item, self._training
        given = self.desk.graph.arguments(item, train_depth_weight)
        shared = {name: given[name] for name in given.keys() & tomography.parameters.keys()}
        if self._row == training.best:
            shared["training"] = item
        else:
            shared["depth"] = float(training.exponents[self._row])
        self.desk.edit(
            tomography.title, lambda edit: edit.run(tomography, **shared), self.desk.reveal
        )
