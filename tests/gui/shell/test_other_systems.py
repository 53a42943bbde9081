"""Opening the files of 4D, KIT and Artemis123 systems in the window."""

import shutil

import pytest

from workbench.gui.toolkit import dialogs

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["artemis", "kit/test-epoch.raw", "bti-export/test_pdf_linux"])
def test_traces_and_a_map_are_shown(user, data, name):
    user.open(data / "other-systems" / name)
    assert (user.pixels(user.panel.traces).sum(axis=2) < 500).mean() > 0.01
    assert not user.window.error.isVisible() and user.panel.map.values.any()


def test_the_config_of_a_lone_4d_run_is_asked_for(user, data, tmp_path, monkeypatch):
    folder = data / "other-systems/bti-export"
    answers = [folder / "test_config_linux", folder / "test_hs_linux"]
    monkeypatch.setattr(dialogs, "ask_file", lambda *_: answers.pop(0))
    user.open(shutil.copyfile(folder / "test_pdf_linux", tmp_path / "run 1"))
    recording = user.desk.study.result(next(iter(user.desk.study.graph)))
    assert recording.n_samples == 305 and recording.sensors.device_to_head is not None
