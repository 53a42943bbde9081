"""One map on the cortex, with little to set: the view that plugins get."""

import numpy as np
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QWidget

from workbench.core.data import Array, SourceEstimate, SourceMap, SourceSpace
from workbench.core.data.activity_colours import usual_limits
from workbench.core.data.power_change import PERCENT, as_rises, is_change
from workbench.core.errors import ContractError
from workbench.core.imaging.estimates.geometry import has_mesh
from workbench.gui.toolkit.widgets import Choice, column, label, toolbar
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.cortex.viewer import CORTEX_VIEWS, CortexScene
from workbench.gui.views.export import Numbers

_SURFACES = [("Inflated", "inflated"), ("White", "white"), ("Pial", "pial")]
_NO_CORTEX = "These sources are not on a cortex. Choose a forward model of the kind cortex."
_SCALED_SAMPLES = 2000


def _limits_near(estimate: SourceEstimate, sample: int) -> tuple[float, float]:
    """By the strongest time; of a long recording, by that near the sample."""
    first = max(min(sample - _SCALED_SAMPLES // 2, estimate.n_samples - _SCALED_SAMPLES), 0)
    blocks = estimate.blocks(first, min(first + _SCALED_SAMPLES, estimate.n_samples))
    sizes = (np.nan_to_num(np.abs(values)) for _, values in blocks)
    strongest = max((each[:, each.max(axis=0).argmax()].copy() for each in sizes), key=np.max)
    return usual_limits(strongest * estimate.factor)


class Cortex(QWidget):
    """A value for each source on the 3D cortex, with a colour key and a choice of views.

    A click gives `picked`, the source's row.
    """

    picked = Signal(int)

    def __init__(self, name: str) -> None:
        super().__init__()
        self.scene = scene = CortexScene(name, self._numbers)
        self.exporter = scene.exporter
        self._shown: SourceMap | None = None
        self._scaled: tuple[SourceEstimate, tuple[float, float]] | None = None
        self._is_faced = False
        self._sides = Choice("Look from", scene.look, 9).offer((k, k) for k in CORTEX_VIEWS)
        surfaces = Choice("The surface", scene.set_surface, 7).offer(_SURFACES)
        self._bar, self._refusal = toolbar(self._sides, surfaces), label(_NO_CORTEX, "muted", True)
        self._refusal.setAlignment(Qt.AlignmentFlag.AlignCenter)
        scene.picked.connect(lambda _pane, row: self.picked.emit(row))
        layout = column(self._bar, scene, self._refusal, gap=0)
        layout.setStretchFactor(scene, 1)
        self.setLayout(layout)
        self._refusal.hide()

    @property
    def caveat(self) -> str:
        """What is doubtful about the cortex in view; "" if nothing. The workspace shows it."""
        return (self._shown.sources.anatomy.caveat or "") if self._shown is not None else ""

    def show_estimate(self, estimate: SourceEstimate, time: float) -> None:
        """Show an estimate at its sample nearest to `time` (s), in the unit that it is shown in.

        The colours are those of its strongest time, so that a quiet time looks quiet.
        """
        sample = round((time - estimate.start) * estimate.sfreq)
        sample = min(max(sample, 0), estimate.n_samples - 1)
        if self._scaled is None or self._scaled[0] is not estimate:
            self._scaled = estimate, _limits_near(estimate, sample)
        values = estimate.read(sample, sample + 1)[:, 0] * estimate.factor
        title = f"{estimate.method}, {(estimate.start + sample / estimate.sfreq) * 1e3:z.0f} ms"
        self.show_values(estimate.sources, values, title, estimate.shown_unit, self._scaled[1])

    def show_values(
        self,
        sources: SourceSpace,
        values: Array,
        title: str = "",
        unit: str = "",
        limits: tuple[float, float] | None = None,
    ) -> None:
        """Colour the `sources` by their `values` (sources,): red if positive, and blue if negative.

        `limits` are the magnitudes at which colour begins and at which it is brightest. By default
        the strongest sources are coloured. A source that is 0 or NaN stays grey.
        """
        shown = SourceMap(sources, np.asarray(values, float), title, unit)
        if limits and not 0 <= limits[0] <= limits[1]:
            raise ContractError(f"The cortex's limits are two rising magnitudes, not {limits}.")
        is_cortical = has_mesh(sources)
        for part in (self.scene, self._bar):
            part.setVisible(is_cortical)
        self._refusal.setVisible(not is_cortical)
        self._shown = shown if is_cortical else None
        if not is_cortical:
            return
        signed = bool((shown.values < 0).any())
        changes = unit == PERCENT and is_change(shown.values, unit, signed)
        sizes = np.nan_to_num(as_rises(shown.values) if changes else np.abs(shown.values), posinf=0)
        scale = ColourScale(*(limits or usual_limits(sizes)), signed, changes)
        self.scene.set_panes([(sources, title)])
        self.scene.set_values(0, shown.values, scale, unit)
        if not self._is_faced:
            self.look(self.scene.view_of(0, int(sizes.argmax())))

    def look(self, view: str) -> None:
        """Turn to a view by its name in the list above the cortex, such as "Left" or "Top"."""
        if view not in CORTEX_VIEWS:
            raise ContractError(f"The cortex has no view {view!r}: {', '.join(CORTEX_VIEWS)}.")
        self._is_faced = True
        self._sides.choose(view)
        self.scene.look(view)

    def mark(self, row: int | None) -> None:
        """Put a marker on one source of those shown; None takes it away."""
        if self._shown is not None:
            self.scene.set_marker(0, row)

    def outline(self, rows: Array | None) -> None:
        """Draw a line around some of the sources shown, such as a region's; None takes it away."""
        if self._shown is not None:
            self.scene.set_outline(0, rows)

    def _numbers(self) -> Numbers:
        titles = ["source", "MRI x (mm)", "MRI y (mm)", "MRI z (mm)", "value", "unit"]
        if (shown := self._shown) is None:
            return titles, []
        pairs = zip((shown.sources.positions * 1e3).tolist(), shown.values.tolist(), strict=True)
        return titles, [[row, *xyz, value, shown.unit] for row, (xyz, value) in enumerate(pairs)]
