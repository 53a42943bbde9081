"""The switch between MEG, EEG and both, on the measured average."""

import numpy as np

from tests.support.heads import AVERAGE
from tests.support.window import where


def _column(table, title):
    model = table.model()
    titles = [model.headerData(k, table.horizontalHeader().orientation()) for k in range(20)]
    at = titles.index(title)
    assert not table.isColumnHidden(at)
    return [model.index(row, at).data() for row in range(model.rowCount())]


def test_the_switch_leads_the_fit_and_the_three_stand_side_by_side(user, data):
    user.open(data / AVERAGE)
    panel = user.workspace("Dipoles")
    user.fit_as_xfit()
    user.fill("time", "100")
    assert not panel.voltage_flat.isVisible()

    user.click(panel.switch.buttons["eeg"])
    assert list(user.form.fields["channels"].value()) == ["eeg"]
    user.trigger(panel.fit_action)
    assert _column(panel.table, "Fitted to") == ["EEG"]
    assert not panel.flat.isVisible()
    modelled = user.pixels(panel.voltage_comparison)
    assert min(len(where(modelled, colour)) for colour in ("red", "blue", "green")) > 20

    user.fill("channels", "mag, eeg")
    assert panel.switch.buttons["both"].isChecked()
    user.trigger(panel.side_by_side)
    assert _column(panel.table, "Fitted to")[1:] == ["MEG", "EEG", "MEG and EEG"]
    three = user.desk.result(user.desk.fit_in_hand())
    assert float(_column(panel.table, "g EEG\n%")[3]) == round(three.kind_goodness[2, 1] * 100, 1)
    user.click_row(panel.table, 3)
    assert panel.flat.isVisible() and panel.voltage_flat.isVisible()
    np.testing.assert_array_equal(panel.modelled_now(), three.amplitude[2] * three.patterns[2])
