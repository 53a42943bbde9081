"""The study makes the forward model that the channels of an image need."""

import numpy as np
import pytest

from tests.support.heads import AVERAGE
from workbench import api

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
QUICK = {"condition": "Right visual", "noise": "fixed"}


def forward_of(study, item):
    return study.graph[item.inputs["forward"][0]]


@pytest.mark.slow
def test_each_choice_of_channels_gets_its_forward_model(data, tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        averages = study.run(api.read, data / AVERAGE)
        head = study.run(api.template_anatomy, averages)
        of_meg = study.run(
            api.forward, averages, head, sphere=(0, 0, 40), kind="volume", spacing=25
        )
        first = study.run(api.image, averages, **QUICK)
        both = study.run(api.image, averages, channels=["meg", "eeg"], **QUICK)
        joint = forward_of(study, both)
        assert joint.label.startswith("Forward model, MEG and EEG: Lattice")
        assert study.result(joint).sources.spacing == 0.025
        assert forward_of(study, study.run(api.image, averages, **QUICK)) == of_meg
        revised = study.revise(first, channels=["eeg"])
        assert (forward_of(study, revised), study.result(revised).modality) == (joint, "eeg")
        with pytest.raises(api.InputError, match="for MEG alone"):
            study.run(api.image, averages, of_meg, channels=["eeg"], **QUICK)


@pytest.mark.slow
def test_eeg_alone_is_imaged_with_no_option_and_follows_its_electrodes(data, tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        run = study.run(api.read, data / "epilepsy/temporal_spikes_raw.fif")
        first = study.run(api.image, run, span=(1900, 2100))
        assert study.result(first).modality == "eeg"
        sensors = study.result(run).sensors
        rows = sensors.of_kind("eeg", with_bads=True)
        moved = sensors.electrodes.xyz[rows] * 1e3 * [1, 1, 1.07]
        lines = (
            f"{n}\t{x}\t{y}\t{z}"
            for n, (x, y, z) in zip(sensors.names_of(rows), moved, strict=True)
        )
        (path := tmp_path / "cap.tsv").write_text("\n".join(["name\tx\ty\tz", *lines]))
        placed = study.adjust(run, api.place_electrodes, file=path)
        model = study.result(forward_of(study, study.run(api.image, placed, span=(1900, 2100))))
        now = study.result(placed).sensors.electrodes.xyz[rows]
        assert np.abs(now - sensors.electrodes.xyz[rows]).max() > 0.005
        np.testing.assert_array_equal(model.sensors.electrodes.xyz[rows], now)
