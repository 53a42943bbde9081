from dataclasses import replace

import numpy as np
import pytest

from workbench import api
from workbench.demo.patient import simulate_patient

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")


@pytest.fixture(scope="module")
def patient():
    return simulate_patient()


def test_the_proposal_suits_the_recording(patient, data):
    assert api.propose_cleaning(patient).column("step") == ["sss", "ica"]
    short = replace(patient, n_samples=60 * 600)
    assert api.propose_cleaning(short).column("step") == ["sss", "heartbeats", "blinks"]
    done = api.propose_cleaning(data / "maxfilter/sample_audvis_trunc_regIn_raw_sss.fif")
    assert "sss" not in done.column("step")
    other = api.propose_cleaning(data / "other-systems/ctf/somMDYO-18av.ds")
    assert "sss" not in other.column("step")


@pytest.mark.slow
def test_clean_is_its_steps_in_their_order(patient):
    short = replace(patient, n_samples=40 * 600)
    separated = api.sss(short, detect_bads=True)
    wanted = api.set_projections(separated, add=[api.make_projections(separated, "heartbeats")])
    found = api.clean(short, ["heartbeats", "sss"])
    np.testing.assert_array_equal(found.read(0, 300), wanted.read(0, 300))
    assert not np.allclose(found.read(0, 300)[:306], separated.read(0, 300)[:306], atol=1e-14)
