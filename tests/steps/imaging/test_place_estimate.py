"""An .stc file on its subject's cortex."""

import mne
import numpy as np
import pytest

from tests.support.commands import refusal, table
from workbench import api

pytestmark = pytest.mark.usefixtures("quiet_mne")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(vertices, name="a"):
    values = np.zeros((sum(map(len, vertices)), 1), np.float32)
    values[100] = 1
    mne.SourceEstimate(values, vertices, 0, 0.01).save(name)
    return f"{name}-lh.stc"


@pytest.mark.slow
def test_a_file_of_fsaverage_goes_on_the_template():
    rows = table("place-estimate", written([np.arange(10242)] * 2), "--subject template")[0]
    assert len(rows) == 20484
    beyond = written([np.arange(0, 150_000, 40)] * 2, "b")
    assert "reach vertex 149960" in refusal("place-estimate", beyond, "--subject template")
    assert "Give the subject" in refusal("place-estimate", beyond)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::workbench.core.errors.WorkbenchWarning")
def test_a_subject_takes_its_own_sources_alone(data):
    spaces = mne.setup_source_space(
        "sample_ecog", "oct6", subjects_dir=data / "subjects", add_dist=False
    )
    vertices, subject = [each["vertno"] for each in spaces], api.read(data / "subjects/sample_ecog")
    placed = api.place_estimate(written(vertices), subject)
    expected = np.vstack([each["rr"][each["vertno"]] for each in spaces])
    np.testing.assert_allclose(placed.sources.positions, expected, atol=1e-6)
    with pytest.raises(api.InputError, match="numbered as fsaverage's"):
        api.place_estimate(written([np.arange(10242)] * 2, "b"), subject)
    least = min(each["np"] for each in spaces)
    with pytest.warns(UserWarning, match="as unevenly as random points"):
        api.place_estimate(written([each[each < least] for each in vertices[::-1]], "c"), subject)
