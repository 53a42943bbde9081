"""The report's pictures, drawn with no display and no OpenGL.

Each `draw_*` fills a matplotlib figure that is `WIDTH` inches wide, which `new_figure` makes.
"""

from workbench.report.figures.maps import draw_maps
from workbench.report.figures.page import draw_finding, finding_height
from workbench.report.figures.quality import draw_coregistration, draw_movement
from workbench.report.figures.slices import draw_slices
from workbench.report.figures.style import HEIGHTS, WIDTH, new_figure
from workbench.report.figures.surface import draw_surface
from workbench.report.figures.waveforms import draw_waveforms

__all__ = [
    "HEIGHTS",
    "WIDTH",
    "draw_coregistration",
    "draw_finding",
    "draw_maps",
    "draw_movement",
    "draw_slices",
    "draw_surface",
    "draw_waveforms",
    "finding_height",
    "new_figure",
]
