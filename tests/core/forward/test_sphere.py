import mne
import numpy as np
import pytest

from tests.support import oracle, simulate, systems
from workbench import api
from workbench.core.data import Coils, Points
from workbench.core.data.geometry import unit
from workbench.io.fif.sensors import sensors_from_info


def meg_field(sensors):
    rows = sensors.of_kind("grad", "mag", with_bads=True)
    return api.LeadField(api.Sphere(oracle.ORIGIN), sensors, rows)


@pytest.mark.parametrize("system", systems.FILES)
def test_lead_field_equals_mnes(data, system, note_figure):
    info = systems.read_with_mne(data, system).info
    if system == "Neuromag-122":  # The file has no head position.
        pose = mne.transforms.translation(0, 0, 0.04)
        info["dev_head_t"] = mne.transforms.Transform("meg", "head", pose)
    positions, _ = simulate.random_dipoles(150, seed=1, farthest=0.065)
    ours = meg_field(sensors_from_info(info)).lead(positions)
    theirs = oracle.lead_field(info, positions)
    # By channel, or the gradiometers' larger numbers would hide the magnetometers.
    errors = np.linalg.norm(ours - theirs, axis=(0, 1)) / np.linalg.norm(theirs, axis=(0, 1))
    note_figure("worst relative error", errors.max())
    assert errors.max() < 1e-5


def test_radial_field_is_that_of_the_primary_current_alone():
    """Volume currents in a sphere add nothing to it, so the Biot-Savart law gives it."""
    normals = unit(np.random.default_rng(0).standard_normal((40, 3)))
    places = oracle.ORIGIN + 0.12 * normals
    field = api.Sphere(oracle.ORIGIN).field(Coils.probes(Points(places, "head"), normals))
    offsets = places - simulate.SOURCE
    primary = 1e-7 * np.cross(simulate.MOMENT, offsets)
    expected = (primary * normals).sum(axis=1) / np.linalg.norm(offsets, axis=1) ** 3
    np.testing.assert_allclose(simulate.MOMENT @ field.lead(simulate.SOURCE[None])[0], expected)


def test_radial_dipole_is_silent():
    lead = meg_field(sensors_from_info(simulate.helmet_info())).lead(simulate.SOURCE[None])[0]
    assert np.abs(unit(simulate.SOURCE - oracle.ORIGIN) @ lead).max() < 1e-12 * np.abs(lead).max()


@pytest.mark.parametrize("system", ["Vectorview", "CTF"])
def test_slope_equals_finite_differences(data, system):
    field = meg_field(api.read(data / systems.FILES[system]).sensors)
    positions, moments = simulate.random_dipoles(80, seed=2, farthest=0.065)
    slope = field.slope(positions, moments)
    for axis, step in enumerate(1e-6 * np.eye(3)):
        change = (field.lead(positions + step) - field.lead(positions - step)) / 2e-6
        expected = np.einsum("ni,nic->nc", moments, change)
        errors = np.linalg.norm(slope[:, axis] - expected, axis=0)
        assert (errors < 1e-6 * np.linalg.norm(expected, axis=0)).all()
