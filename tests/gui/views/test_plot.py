import numpy as np

from workbench.gui.toolkit.theme import theme
from workbench.gui.views.plot import Plot


def test_a_redrawn_axis_shows_small_values_as_they_are(user):
    plot = Plot("Small")
    plot.setParent(user.window)
    plot.show()
    for _ in range(2):
        plot.begin("x", "y")
        plot.add_curve("", np.array([0, 0.5]), np.array([0, 0.8]), theme.series(0))
        user.screenshot()
    for axis in map(plot.getAxis, ("left", "bottom")):
        assert axis.tickStrings([0.4], axis.autoSIPrefixScale * axis.scale, 0.1) == ["0.4"]
        assert axis.label.toPlainText().strip() in "xy"


def test_the_ticks_follow_a_zoom(qtbot):
    def ticks(*spans):
        qtbot.addWidget(plot := Plot("Curve"))
        plot.begin("x", "y")
        plot.show()
        for span in spans:
            plot.setXRange(*span)
            plot.grab()
            qtbot.wait(20)
        return plot.grab().toImage()

    assert (
        ticks((0, 100), (0, 100), (0, 10)) == ticks((0, 10), (0, 10)) != ticks((0, 100), (0, 100))
    )


def test_a_long_legend_stands_beside_a_short_plot_and_inside_a_tall_one(qtbot):
    qtbot.addWidget(plot := Plot("Eight"))
    plot.resize(520, 150)
    plot.begin("x", "y")
    for number in range(8):
        plot.add_curve(f"Curve {number}", np.arange(2.0), np.full(2, number))
    plot.show()

    def beside():
        qtbot.wait(20)
        picture, right = plot.grab().toImage(), int(plot.getViewBox().sceneBoundingRect().right())
        return {picture.pixel(x, y) for x in range(right + 2, 520) for y in range(plot.height())}

    colours = {theme.series(number).rgb() for number in range(8)}
    assert colours <= beside() and not plot.plotItem.legend.isVisible()
    plot.resize(520, 500)
    assert not colours & beside() and plot.plotItem.legend.isVisible()
