"""All the pictures of one finding, which take a third to a half of a page."""

from collections.abc import Sequence

from workbench.core.data import Anatomy, Transform
from workbench.core.data.findings import Finding
from workbench.core.data.surgical import Structure
from workbench.report.figures import style
from workbench.report.figures.maps import draw_maps
from workbench.report.figures.slices import draw_slices
from workbench.report.figures.style import Sheet
from workbench.report.figures.waveforms import draw_waveforms

_EVIDENCE = 0.4


def finding_height(with_head: bool = True, compact: bool = False) -> float:
    """Return the height in inches that suits `draw_finding`; `compact`, for three on a page."""
    return (2.45 if compact else 3.3) if with_head else 1.6 if compact else 3.2


def draw_finding(
    figure: Sheet,
    finding: Finding,
    anatomy: Anatomy | None = None,
    head_to_mri: Transform | None = None,
    structures: Sequence[Structure] = (),
    faceless: bool = False,
    radiological: bool = False,
) -> None:
    """Draw waveforms and maps, and below them enlarged slices if there is a coregistered head."""
    has_head = anatomy is not None and head_to_mri is not None
    if not has_head and style.size_of(figure)[1] > 2.5:
        rows = figure.add_gridspec(2, 1, height_ratios=(1.5, 1.7))
        draw_waveforms(figure.add_subfigure(rows[0]), finding)
        draw_maps(figure.add_subfigure(rows[1]), finding)
        return
    heights = (_EVIDENCE, 1 - _EVIDENCE)[: 1 + has_head]
    widths = (3.2, 3.8) if finding.dipole.modality() == "both" else (4.1, 2.9)
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights, width_ratios=widths)
    draw_waveforms(figure.add_subfigure(grid[0, 0]), finding, most=2)
    draw_maps(figure.add_subfigure(grid[0, 1]), finding, difference=False)
    if anatomy and head_to_mri:
        slices = figure.add_subfigure(grid[1, :])
        draw_slices(slices, finding, anatomy, head_to_mri, structures, faceless, radiological)
