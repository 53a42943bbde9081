"""Homogeneous field correction, on simulated on-scalp arrays."""

import mne
import numpy as np
import pytest

from tests.support import on_scalp, simulate
from tests.support.simulate import recording_of
from workbench import api

pytestmark = pytest.mark.usefixtures("quiet_mne")


def session(sites=30, axes=3, **options):
    info = on_scalp.round_array(sites, axes)
    field = simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None])[:, 0]
    return on_scalp.session_raw(info, field, 0, trials=20, **options)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_samples_are_those_of_mne(order):
    raw = session()
    raw.info["bads"] = ["S03-Y"]
    ours = api.hfc(recording_of(raw), order).read(0, 300)
    raw.add_proj(mne.preprocessing.compute_proj_hfc(raw.info, order)).apply_proj()
    np.testing.assert_allclose(ours, raw.get_data(stop=300), rtol=0, atol=1e-17)


def test_a_uniform_field_falls_a_hundredfold_also_after_more_channels_are_marked():
    info = on_scalp.round_array(30, 2)
    field = on_scalp.geometry(info)[1] @ np.random.default_rng(0).normal(0, 1e-10, (3, 400))
    noise = np.random.default_rng(1).normal(0, 1e-13, field.shape)
    corrected = api.hfc(recording_of(mne.io.RawArray(field + noise, info)))
    for each in (corrected, api.mark_bad(corrected, ["S00-Z", "S07-Y"])):
        assert each.read(0, 400)[each.sensors.good].std() < field.std() / 100


def test_it_travels_through_files_and_leaves_the_dipole_where_it_is(tmp_path):
    api.write(api.hfc(recording_of(session(axes=1)), 2), tmp_path / "x_raw.fif")
    api.write(api.average(api.read(tmp_path / "x_raw.fif")), tmp_path / "x-ave.fif")
    assert len(mne.read_evokeds(tmp_path / "x-ave.fif")[0].info["projs"]) == 8
    dipole = api.fit_dipole(api.read(tmp_path / "x-ave.fif"), 100, sphere=(0, 0, 40))
    assert np.linalg.norm(dipole.position[0] - simulate.SOURCE) < 0.002
    assert dipole.amplitude[0] == pytest.approx(np.linalg.norm(simulate.MOMENT), rel=0.1)


def test_a_fit_tells_of_the_room_s_field():
    with pytest.warns(api.WorkbenchWarning, match="Remove it first, with hfc"):
        dipole = api.fit_dipole(api.average(recording_of(session())), 100, sphere=(0, 0, 40))
    assert np.linalg.norm(dipole.position[0] - simulate.SOURCE) < 0.002


def test_faults_are_found_under_the_room_s_field_and_do_not_spread():
    raw, random = session(), np.random.default_rng(0)
    samples = raw._data
    samples[3] += random.normal(0, 2e-12, raw.n_times)
    samples[10], samples[20] = 0, random.normal(0, 1.5e-13, raw.n_times)
    samples[30] *= -1
    samples[40, 2000:] += 5e-11
    with pytest.warns(api.WorkbenchWarning, match="Left out as bad"):
        corrected = api.hfc(recording_of(raw), 2)
    assert corrected.sensors.bads == tuple(raw.ch_names[row] for row in (3, 10, 20, 30, 40))
    assert corrected.read(0, 3000)[corrected.sensors.of_kind("mag")].std(axis=1).max() < 5e-13


def test_what_is_proposed():
    def steps(recording):
        return list(api.propose_cleaning(recording).column("step"))

    recording = recording_of(session())
    assert steps(recording) == ["hfc", "gradients"]
    assert steps(recording_of(session(room=False))) == ["hfc"]
    assert steps(recording_of(session(axes=1))) == ["hfc"]
    with pytest.warns(api.WorkbenchWarning, match="As proposed"):
        cleaned = api.clean(recording)
    assert len(cleaned.sensors.projections) == 8 and steps(cleaned) == []
    assert len(api.hfc(cleaned).sensors.projections) == 3


def test_refusals():
    with pytest.raises(api.InputError, match="with hfc"):
        api.sss(recording_of(session()))
    with pytest.raises(api.InputError, match="It needs 24"):
        api.hfc(recording_of(session(10, 2)), 2)
    with pytest.raises(api.InputError, match="Gradiometers do not see"):
        api.hfc(recording_of(simulate.evoked_raw().pick("grad")))
