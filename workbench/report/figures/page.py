"""All the pictures of one finding, leaving room on an A4 page for its heading and table."""

from collections.abc import Sequence

from workbench.core.data import Anatomy, Transform
from workbench.core.data.findings import Finding
from workbench.core.data.surgical import Structure
from workbench.report.figures.maps import draw_maps
from workbench.report.figures.slices import draw_slices
from workbench.report.figures.style import HEIGHTS, Sheet
from workbench.report.figures.surface import draw_surface
from workbench.report.figures.waveforms import draw_waveforms

_ROWS = (1.65, HEIGHTS["slices"] + 0.05, 1.95)
_ROWS_WITHOUT_HEAD = (HEIGHTS["waveforms"] + 0.2, HEIGHTS["maps"] + 0.1)


def finding_height(with_head: bool = True) -> float:
    """Return the height in inches that suits `draw_finding`."""
    return sum(_ROWS if with_head else _ROWS_WITHOUT_HEAD)


def draw_finding(
    figure: Sheet,
    finding: Finding,
    anatomy: Anatomy | None = None,
    head_to_mri: Transform | None = None,
    structures: Sequence[Structure] = (),
    faceless: bool = False,
    radiological: bool = False,
    number: int = 1,
) -> None:
    """Draw waveforms and maps, then slices and surface views if there is a coregistered head."""
    if anatomy is None or head_to_mri is None:
        rows = figure.add_gridspec(2, 1, height_ratios=_ROWS_WITHOUT_HEAD)
        draw_waveforms(figure.add_subfigure(rows[0]), finding)
        draw_maps(figure.add_subfigure(rows[1]), finding)
        return
    grid = figure.add_gridspec(3, 2, height_ratios=_ROWS, width_ratios=(3.35, 3.65))
    waveforms, maps, slices, surface = (
        figure.add_subfigure(cell) for cell in (grid[0, 0], grid[0, 1], grid[1, :], grid[2, :])
    )
    draw_waveforms(waveforms, finding, most=2)
    draw_maps(maps, finding, difference=False)
    draw_slices(slices, finding, anatomy, head_to_mri, structures, faceless, radiological)
    draw_surface(surface, [finding], anatomy, head_to_mri, structures, faceless, [number], False)
