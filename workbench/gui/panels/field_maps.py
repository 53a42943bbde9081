"""The Field maps workspace."""

from functools import partial

from workbench.core.data import Averages, DipoleModel, Dipoles
from workbench.core.data.kinds import MEG
from workbench.gui.desk import Desk
from workbench.gui.heads import head_in_view
from workbench.gui.panels.evoked_panel import EvokedPanel, butterfly_panes
from workbench.gui.views.helmet import HelmetView
from workbench.gui.views.scene import VIEWS
from workbench.gui.widgets import Choice, action, column, label, splitter, toolbar

_STEPS = (2, 5, 10, 20, 50, 100, 200, 500)


class FieldMapsPanel(EvokedPanel):
    title, picture, step = "Field maps", "head-outline", "fit-dipole"
    shows = (Averages, Dipoles, DipoleModel)
    missing = "Field maps need an average. Open a file of averages, or average a recording."

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.helmet = HelmetView()
        self.readout = label(wrap=True)
        self._faced: object = None
        self.steps = Choice("The step between contours", self._set_step, 8)
        self.steps.offer([("Auto step", 0), *((f"{step} fT", step) for step in _STEPS)])
        self.views = {
            name: action(self, name, partial(self.helmet.look_from, eye))
            for name, eye in VIEWS.items()
        }
        bar = toolbar(
            self.conditions,
            self.selection,
            self.steps,
            "|",
            *self.views.values(),
            "|",
            self.fit_action,
            self.live_action,
        )
        maps = splitter({self.helmet: 1, self.flat: 1})
        self.setLayout(
            column(bar, splitter({maps: 5, self.butterfly: 3}, vertical=True), self.readout)
        )

    def restore(self) -> None:
        self.contour_step = self.desk.view.get("contour step", 0)
        self.steps.choose(self.contour_step)

    def _set_step(self, step: float) -> None:
        self.contour_step = step
        self.desk.remember("contour step", step)
        self.refresh()
        self.follow_cursor()

    def refresh(self) -> None:
        super().refresh()
        self.butterfly.show_panes(
            self.evoked.times, butterfly_panes(self.evoked, MEG, self.selected)
        )
        head = head_in_view(self.desk)
        self.helmet.head = None
        if (
            head
            and head.head_to_mri
            and self.evoked.sensors.device_to_head
            and head.anatomy.surfaces.keys() & {"scalp", "face"}
        ):
            self.helmet.head = head.anatomy.skin().transformed(head.head_to_mri.inverse())
        self.helmet.setVisible(self.map is not None)
        in_hand = [dipole for dipole, chosen in self.dipoles_now() if chosen]
        if in_hand and self.map and (item := self.desk.item(Dipoles)) and item.key != self._faced:
            self._faced = item.key
            self.helmet.look_from(self.map.lifted(in_hand[0])[0] * 1e3 - self.helmet.centre)

    def follow_cursor(self) -> None:
        super().follow_cursor()
        dipoles = self.dipoles_now()
        if self.map:
            self.helmet.show_field(
                self.map, self.evoked.data[:, self.sample], self.scale, self.selected
            )
            self.helmet.show_dipoles(dipoles)
        self.readout.setText(
            _described(dipoles[-1][0])
            if dipoles
            else "Move the cursor to a peak and press F to fit a dipole."
        )

    def release(self) -> None:
        self.helmet.release()


def _described(dipole: Dipoles) -> str:
    x, y, z = dipole.position[0] * 1e3
    return (
        f"Dipole at {dipole.time[0] * 1e3:.1f} ms: head ({x:.1f}, {y:.1f}, {z:.1f}) mm, "
        f"{dipole.amplitude[0] * 1e9:.1f} nAm, g {dipole.goodness[0]:.1%}. Its arrow is lifted "
        "onto the helmet."
    )
