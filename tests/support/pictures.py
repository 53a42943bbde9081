"""Drawing the report's pictures, and reading their pixels and their lettering."""

from dataclasses import replace

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.text import Text

from workbench.core.anatomy.mesh.distances import icosphere
from workbench.core.data import Surface, Volume
from workbench.core.data.dipoles import Review
from workbench.core.data.surgical import Structure
from workbench.report import figures


def drawn(draw, *arguments, height=2.0, **options):
    figure = figures.new_figure(height, 150)
    draw(figure, *arguments, **options)
    figure.canvas.draw()
    figure.pixels = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    return figure


def pixels_in(figure, axes, colour, tolerance=0.08):
    """The places (n, 2) of the pixels of that colour."""
    places = np.argwhere(np.abs(figure.pixels - to_rgb(colour)).max(axis=2) < tolerance)[:, ::-1]
    return places[((places >= axes.bbox.min) & (places < axes.bbox.max)).all(axis=1)] + 0.5


def letters(axes):
    return {
        text.get_text(): text.get_window_extent().get_points().mean(axis=0)
        for text in axes.texts
        if text.get_text() in list("LRAPS")
    }


def nearer_letter(axes, place):
    return min("LR", key=lambda letter: abs(letters(axes)[letter][0] - place[0]))


def named(figure, gid):
    return figure.findobj(lambda artist: artist.get_gid() == gid)


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def renamed(finding, name):
    return finding._replace(dipole=replace(finding.dipole, reviews=(Review(name=name),)))


def ball(centre, radius):
    sphere = icosphere(3)
    return Surface(sphere.xyz * radius + centre, "mri", sphere.triangles)


def ball_volume(centre, radius, axes):
    """On a grid whose voxels have the edges `axes` (3, 3), and which is not centred on the ball."""
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = axes, centre - axes @ [14, 20, 25]
    xyz = np.moveaxis(np.indices((40, 44, 48)), 0, -1) @ axes.T + affine[:3, 3]
    return Volume((np.linalg.norm(xyz - centre, axis=-1) < radius).astype(np.uint8), affine)


def structure(kind, anatomy, centre, radius):
    mask = ball_volume(centre, radius, np.eye(3) * 0.001)
    return Structure(kind, kind, anatomy, mask, ball(centre, radius))


def assert_lettering_fits(figure):
    ticks = {
        label
        for axes in figure.axes
        for axis in (axes.xaxis, axes.yaxis)
        for tick in axis.majorTicks
        for label in (tick.label1, tick.label2)
    }
    shown = [t for t in figure.findobj(Text) if t.get_text() and t.get_visible() and t not in ticks]
    boxes = [text.get_window_extent() for text in shown]
    assert boxes
    for number, (text, box) in enumerate(zip(shown, boxes, strict=True)):
        assert (box.min >= 0).all() and (box.max <= figure.bbox.max).all(), text
        assert not box.count_overlaps(boxes[:number]), text
