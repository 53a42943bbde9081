import shutil
from types import SimpleNamespace

import pytest

from workbench import api


@pytest.fixture
def study(tmp_path):
    with api.Study.create(tmp_path / "work" / "患者 #1?.study") as study:
        yield study


@pytest.fixture
def items(study, simulated_raw):
    """The study's way from a simulated recording, which lies beside it, to a dipole."""
    path = shutil.copy(simulated_raw, study.folder.parent / "a_raw.fif")
    recording = study.run(api.read, path)
    events = study.run(api.find_events, recording)
    averages = study.run(api.average, recording, "1,2", (-90, 200), events=events)
    dipole = study.run(api.fit_dipole, averages, 100)
    return SimpleNamespace(
        path=path, recording=recording, events=events, averages=averages, dipole=dipole
    )
