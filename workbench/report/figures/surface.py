"""Numbered findings on the rendered brain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from workbench.core.anatomy.appearance import HATCH, STRUCTURES, confidence_spread, rim_of
from workbench.core.anatomy.naming.central_sulcus import CentralSulcus, central_sulci
from workbench.core.data import Anatomy, Array, Transform
from workbench.core.data.findings import Finding, Landmark
from workbench.core.data.surgical import Structure
from workbench.core.data.symbols import SYMBOLS, outline_of
from workbench.report.document import spans
from workbench.report.figures import style
from workbench.report.figures.brain import brain_image, brain_of, hemisphere_at, unsure_parts
from workbench.report.figures.outlines import schematic_head
from workbench.report.figures.render import Viewpoint
from workbench.report.figures.style import Key, Sheet
from workbench.report.figures.tags import TAG, draw_tags, slots_around
from workbench.report.figures.viewpoints import (
    DEEP,
    Outlook,
    best_outlooks,
    burial,
    is_true_to,
    tilted,
)

_DPI = 220
_MARGIN, _TITLE = 1.2 * TAG, 0.17
_TALLEST, _MARKER = 2.35, 0.06
_LONGEST_LABELS = 14
_DEEP = f"Over {DEEP * 1e3:g} mm deep in this view"


@dataclass(frozen=True)
class MarkedBrain:
    """The `findings` under their `labels`, in a head with its `structures`."""

    findings: Sequence[Finding | Landmark]
    labels: Sequence[str]
    anatomy: Anatomy
    head_to_mri: Transform
    structures: Sequence[Structure]

    @cached_property
    def places(self) -> Array:
        heads = np.reshape([each.dipole.position[0] for each in self.findings], (-1, 3))
        return self.head_to_mri.move(heads, "head")

    @cached_property
    def sides(self) -> Array:
        """-1 for the left and 1 for the right; 0 where the head frame and the cortex disagree."""
        by_frame = np.array([style.side_of(each) for each in self.findings], int)
        return np.where(by_frame * hemisphere_at(self.anatomy, self.places) < 0, 0, by_frame)

    @cached_property
    def vertices(self) -> list[Array]:
        return [each.xyz for each in brain_of(self.anatomy)[0]]

    @cached_property
    def sulci(self) -> list[CentralSulcus]:
        return central_sulci(self.anatomy, self.structures)

    def _spikes(self, finding: Finding | Landmark, outlook: Outlook) -> Array:
        """The places (n, 3) of a cluster's spikes, but for those beyond the midline."""
        if not (finding.members and style.function_of(finding) == "spikes"):
            return np.zeros((0, 3))
        heads = finding.members.position
        heads = heads[heads[:, 0] * outlook.side >= 0] if style.side_of(finding) else heads
        return self.head_to_mri.move(heads, "head")

    def _marked(self, outlook: Outlook, rows: Array) -> Array:
        return np.vstack(
            [self.places[rows], *(self._spikes(self.findings[k], outlook) for k in rows)]
        )

    def extent(self, outlook: Outlook) -> Array:
        """Return the corners (2, 3) of what a view must hold, along its basis."""
        brain = [self.vertices[outlook.side > 0]] if outlook.alone else self.vertices
        own = self._marked(outlook, np.flatnonzero(self.sides * outlook.side >= 0))
        seen = np.vstack([*(each[:: len(each) // 20_000 + 1] for each in brain), own])
        seen = seen @ outlook.basis.T
        return np.array([seen.min(axis=0), seen.max(axis=0)])

    def functions(self) -> Key:
        """Return the key's entry for each function and colour, with the labels that have it."""
        groups: dict[tuple[str, str], list[int]] = {}
        for row, each in enumerate(self.findings):
            groups.setdefault((style.function_of(each), style.colour_of(each)), []).append(row)
        key: Key = {}
        for (function, _), rows in list(groups.items())[: 2 * len(SYMBOLS)]:
            listed = style.shortened(spans(self.labels[row] for row in rows), _LONGEST_LABELS)
            key[f"{SYMBOLS[function].title} ({listed})"] = style.symbol(self.findings[rows[0]])
        return key

    def surroundings(self) -> Key:
        """Return the key's entries for the lesions, the vessels and the unsure cortex."""
        kinds = [kind for kind in STRUCTURES if any(e.kind == kind for e in self.structures)]
        key: Key = {kind.capitalize(): style.stroke(STRUCTURES[kind], 3) for kind in kinds}
        if unsure_parts(self.anatomy, self.structures):
            key["Unsure cortex"] = Patch(fc="white", ec=HATCH, hatch="\\" * 7, lw=0)
        return key

    def draw(
        self, axes: Axes, outlook: Outlook, scale: float, rows: Array, deep: Array
    ) -> tuple[Key, list[str]]:
        """Fill `axes` with a view at `scale` inches a metre, and mark the findings in `rows`.

        Those that are `deep` are faint. Return what the key should explain, and the labels drawn.
        """
        size = np.array([axes.bbox.width, axes.bbox.height]) / axes.figure.dpi
        centre = self.extent(outlook).mean(axis=0) @ outlook.basis
        camera = Viewpoint(outlook.basis, centre, size / scale / 2, 1 / (_DPI * scale))
        only = outlook.side * outlook.alone
        image = brain_image(camera, self.anatomy, self.head_to_mri, self.structures, only)
        camera.show(axes, image)
        axes.set(autoscale_on=False, gid=outlook.title)
        style.entitle(axes, outlook.title, pad=1)
        key = self._draw_sulci(axes, camera, outlook, self.places[rows])
        points = camera.seen(self.places[rows])[:, :2] * 1e3
        for row, point in zip(rows, points, strict=True):
            self._draw_finding(axes, camera, outlook, self.findings[row], point, deep[row])
        if deep[rows].any():
            key[_DEEP] = style.stroke(style.INK, 0.6, "--")
        covered = (image < 1).any(axis=2)
        rim = np.argwhere(covered & ~scipy.ndimage.binary_erosion(covered))[:, ::-1]
        rim = (rim + 0.5 - np.array(camera.shape[::-1]) / 2) * camera.pitch * 1e3
        letters = np.outer([-1, 1], [camera.half[0] - 0.07 / scale, 0]) * 1e3
        marked = camera.seen(self._marked(outlook, rows))[:, None, :2]
        marked = (marked + _MARKER / scale * outline_of("circle")).reshape(-1, 2) * 1e3
        slots = slots_around(
            np.vstack([rim, marked]), TAG / scale * 1e3, camera.half * 1e3, letters
        )
        labels = [self.labels[row] for row in rows]
        return key, draw_tags(axes, points, labels, slots, deep[rows].tolist())

    def _draw_sulci(self, axes: Axes, camera: Viewpoint, outlook: Outlook, places: Array) -> Key:
        """None is drawn where a finding would seem to lie on its wrong side."""
        facing = [
            each
            for each in self.sulci
            if camera.basis[2] @ [2 * each.side - 1, 0, 1] > 0.5
            and outlook.side * (2 * each.side - 1) >= 0
        ]
        key: Key = {}
        if all(is_true_to(each, camera.basis, places) for each in facing):
            for each in facing:
                line = camera.seen(each.line)[:, :2] * 1e3
                key |= style.draw_sulcus(axes, line, each.unsure)
        return key

    def _draw_finding(
        self,
        axes: Axes,
        camera: Viewpoint,
        outlook: Outlook,
        finding: Finding | Landmark,
        point: Array,
        is_deep: bool,
    ) -> None:
        alpha = 0.55 if is_deep else 1.0
        if len(spikes := camera.seen(self._spikes(finding, outlook))[:, :2] * 1e3):
            style.mark(axes, spikes, finding, 3.2, alpha=alpha, zorder=4.2, gid="members")
        if isinstance(finding, Landmark) and finding.is_scattered:
            return
        spread = confidence_spread(finding.dipole.uncertainty[0], self.head_to_mri)
        if spread is not None:
            rim = point + rim_of(camera.basis[:2] @ spread * 1e3)
            [ring] = axes.plot(
                *rim.T, color=style.INK, lw=0.5, alpha=alpha, zorder=4.4, gid="region"
            )
            ring.set_path_effects([withStroke(linewidth=1.2, foreground="white", alpha=alpha)])
        style.mark(axes, point, finding, alpha=alpha, gid="dipole")


def _note(anatomy: Anatomy) -> str:
    """What the surface is, wherever that is not simply the patient's brain."""
    if anatomy.has_template_cortex:
        return "A template's brain: these folds are not the patient's."
    if quality := anatomy.cortex_quality:
        return f"The patient's cortex, of {quality.verdict} quality."
    return brain_of(anatomy)[1] or f"The patient's {'cortex' if anatomy.cortex else 'brain'}."


def draw_surface(
    figure: Sheet,
    findings: Sequence[Finding | Landmark],
    anatomy: Anatomy | None,
    head_to_mri: Transform | None,
    structures: Sequence[Structure] = (),
    numbers: Sequence[int | str] | None = None,
) -> None:
    """Draw a row of views of the brain on one scale, with the findings under their `numbers`.

    The views are chosen so that each finding is near the surface in one, if it can be. A finding
    shows there, and from its own side. Without a surface of the brain, the head is schematic.
    A whole figure takes the height that this needs.
    """
    head_to_mri = (head_to_mri or Transform("head", "mri", np.eye(4))).directed("head", "mri")
    if anatomy and brain_of(anatomy)[0]:
        note = _note(anatomy)
    else:
        advice = "Segment the MRI" if anatomy else "Coregister an MRI"
        note = f"A schematic shape, not the patient's brain. {advice} to see that."
        anatomy = schematic_head(head_to_mri)
    labels = [str(each) for each in numbers or range(1, len(findings) + 1)]
    brain = MarkedBrain(findings, labels, anatomy, head_to_mri, structures)
    outlooks = best_outlooks(brain.vertices, brain.places, brain.sides)
    depths = np.array([burial(e, brain.vertices, brain.places, brain.sides) for e in outlooks])
    shown = (depths <= DEEP) | (depths == depths.min(axis=0))
    for k, each in enumerate(outlooks):
        if each.side and not each.alone:
            shown[k] |= brain.sides == each.side
        elif not shown[k].any():
            shown[k] = np.isfinite(depths[k])
        if each.title == "From above":
            outlooks[k] = tilted(each, brain.sulci, brain.places[shown[k]])
    sizes = np.array([np.ptp(brain.extent(each), axis=0)[:2] for each in outlooks])
    width = style.size_of(figure)[0]
    scale = min(
        (width - 2 * _MARGIN * len(sizes)) / sizes[:, 0].sum(),
        (_TALLEST - 2 * _MARGIN) / sizes[:, 1].max(),
    )
    height = sizes[:, 1].max() * scale + 2 * _MARGIN
    key = brain.functions() | brain.surroundings()
    extras = ["Central sulcus"] * bool(brain.sulci)
    extras += ["Unsure sulcus"] * any(each.unsure.any() for each in brain.sulci)
    extras += [_DEEP] * bool((shown & (depths > DEEP)).any())
    bottom = style.key_height([*key, *extras], width) + style.LINE
    style.set_height(figure, bottom + height + _TITLE)
    widths = sizes[:, 0] * scale + 2 * _MARGIN
    gap = (width - widths.sum()) / len(widths)
    lefts, numbered = np.cumsum(widths + gap) - widths - gap / 2, set[str]()
    for k, outlook in enumerate(outlooks):
        axes = style.axes_at(figure, lefts[k], bottom, widths[k], height)
        more, drawn = brain.draw(axes, outlook, scale, np.flatnonzero(shown[k]), depths[k] > DEEP)
        key, numbered = key | more, numbered | set(drawn)
    if lacking := len(set(labels) - numbered):
        note += f" There is no room for {lacking} of the numbers."
    style.key(figure, key, style.LINE)
    style.footnote(figure, f"{note} Markers show through; rings are 95% regions.", scale)
