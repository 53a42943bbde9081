import numpy as np
import pytest
from PySide6.QtCore import QPointF

from tests.support import beamformers as b
from tests.support import coupling, imaging, simulate
from workbench import api

pytestmark = pytest.mark.filterwarnings("ignore::workbench.api.WorkbenchWarning")


@pytest.fixture
def ready(user, tmp_path):
    """A study with simulated trials and a forward model."""
    api.write(imaging.template_forward(), tmp_path / "head-fwd.fif")
    user.open(simulate.saved(b.raw(40), tmp_path / "trials_raw.fif"))
    recording = user.desk.item(api.Recording)

    def prepare(edit):
        edit.run(api.read, tmp_path / "head-fwd.fif")
        return edit.run(api.average, recording, window=b.WINDOW, reject=False)

    user.desk.edit("Prepare", prepare, user.desk.reveal)
    user.wait()
    return user


def test_virtual_channels_from_the_menu(ready):
    user, forward = ready, imaging.template_forward()
    user.click(user.step("Plugins", "Virtual channels").run_button)
    page = user.panel.page
    places = np.array([row[1:4] for row in page.table.rows])
    planted = forward.sources.positions[coupling.sources()] * 1e3
    np.testing.assert_allclose(sorted(places.tolist()), sorted(planted.tolist()), atol=0.02)

    left = int(places[:, 0].argmin())
    user.click_row(page.table, (left + 1) % 3)
    user.click_row(page.table, left)
    np.testing.assert_allclose(user.desk.cursor.point * 1e3, planted[0], atol=0.02)
    hertz, density = page.spectrum.series["Trials"]
    assert hertz[density.argmax()] == pytest.approx(20, abs=1)
    assert density.max() > 10 * page.spectrum.series["Their mean"][1].max()

    user.click(page.waveforms, QPointF(float(page.waveforms.x_of(0.1)), 60))
    assert user.desk.cursor.latency == pytest.approx(0.1, abs=0.006)
    back = int(places[:, 1].argmin())
    colour = page.waveforms.panes[back].colours[0].getRgb()[:3]
    ys, xs = np.nonzero(np.abs(user.pixels(page.waveforms) - colour).sum(axis=2) < 60)
    assert xs[ys.argmin()] == pytest.approx(page.waveforms.x_of(0.1), abs=8)


def test_an_image_shows_in_the_source_viewer_and_can_be_undone(ready):
    user = ready
    user.click(user.step("Plugins", "LCMV image").run_button)
    assert user.panel.title == "Sources"
    assert user.desk.current(api.SourceEstimate).at(0.1).argmax() == coupling.sources()[2]
    user.press("Ctrl+Z")
    assert user.desk.item(api.SourceEstimate) is None
