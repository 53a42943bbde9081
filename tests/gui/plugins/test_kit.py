"""The guide's view and a plugin's inverse method, in the window."""

import numpy as np
import pytest
from PIL import Image
from PySide6.QtCore import QPointF

from tests.guides.plugin import from_menu, likeness_page
from tests.support.plugins import example, listed, put
from workbench import api
from workbench.gui.panels.plugins import FactsPage
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.export.exporter import plots_in
from workbench.gui.views.export.paper import Paper

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("forgetting_plugins")]


def test_the_guides_page_follows_clicks_the_cursor_and_the_theme(demo, tmp_path):
    page, cursor = likeness_page(demo), demo.desk.cursor
    result, scene = page.result, page.cortex.scene
    demo.click(page.matrix, page.matrix.point_of(40, 3).toPoint())
    assert list(page.plot.series) == [result.regions.names[40]] and page.matrix.chosen == 40
    np.testing.assert_array_equal(scene.panes[0].outline, result.regions.items[40].rows)

    middle = float(np.mean(page.plot.viewRange()[1]))
    at = page.plot.mapFromScene(page.plot.getViewBox().mapViewToScene(QPointF(150, middle)))
    demo.click(page.plot.viewport(), at)
    assert cursor.latency == pytest.approx(0.15, abs=0.003)
    np.testing.assert_allclose(scene.panes[0].values, result.estimate.at(cursor.latency))
    strongest = result.estimate.read().max()
    assert (
        scene.panes[0].scale.high == pytest.approx(strongest)
        and scene.panes[0].values.max() < strongest / 3
    )
    assert page.plot._cursor_line.value() == pytest.approx(cursor.latency * 1e3)

    row = next(k for k in range(len(result.estimate.sources)) if scene.screen_position(0, k))
    demo.click(scene.plotter, scene.screen_position(0, row))
    assert row in result.regions.items[page.matrix.chosen].rows

    assert demo.panel.caveats() == [result.estimate.sources.anatomy.caveat]
    cursor.set_latency(0.035)
    for name in ("dark", "light"):
        theme.apply(name)
        demo.wait()
        pictures = page.matrix.grab().toImage(), page.plot.grab().toImage(), scene.frame()
        corners = {each.pixelColor(2, 2).name() for each in pictures}
        assert corners == {theme.colour("base").name()}
    theme.apply("dark")
    demo.wait()
    views = page.matrix, page.plot, page.cortex
    assert set(plots_in(demo.window)) == {each.exporter for each in views}
    for number, view in enumerate(views):
        view.exporter.save(path := tmp_path / f"{number}.png", Paper(dpi=300))
        with Image.open(path) as figure:
            colours = np.asarray(figure.convert("RGB")).astype(int)
        assert colours.shape[1] == round(85 / 25.4 * 300) and colours[1, 1].min() == 255
        assert (np.ptp(colours, axis=2) > 80).sum() > 1000
        view.exporter.save(path := tmp_path / f"{number}.csv")
        demo.wait()
        assert len(path.read_text().splitlines()) > 68
    theme.apply("light")

    put("likeness/views.py", example("likeness/views.py").replace("* 1e3)\n", "/ None)\n"))
    from_menu(demo, "Reload your plugins")
    assert isinstance(demo.panel.page, FactsPage)
    line = len(example("likeness/views.py").splitlines())
    assert f"plugin likeness (likeness/views.py, line {line})" in demo.panel.page.trouble.text


def test_a_method_is_in_the_list_the_form_and_side_by_side(demo):
    demo.desk.select(demo.desk.graph.holding(api.SourceEstimate)[0])
    demo.workspace("Sources")
    panel, form = demo.panel, demo.form
    put("scan.py", example("scan.py").replace("0.2 *", "missing *"))
    api.plugins()
    demo.desk.plugins_changed.emit()
    offered = form.fields["method"].choice
    assert [offered.itemText(k) for k in range(offered.count())][-2:] == ["eLORETA", "Dipole scan"]
    assert not listed("scan").loaded
    demo.choose(panel.methods, "Dipole scan")
    assert "NameError in the plugin scan (scan.py, line 14)" in demo.messages[-1]

    put("scan.py", example("scan.py"))
    from_menu(demo, "Reload your plugins")
    demo.choose(panel.methods, "Dipole scan")
    demo.pick(panel.compare.menu(), "Add eLORETA")
    scan, _, eloreta = (each.estimate for each in panel.display.excerpts)
    assert [pane.title.split(",")[0] for pane in panel.scene.panes] == [
        "Dipole scan",
        "MCE",
        "eLORETA",
    ]
    time, places = demo.desk.cursor.latency, scan.sources.positions
    assert np.linalg.norm(places[scan.at(time).argmax()] - places[eloreta.at(time).argmax()]) < 0.02
