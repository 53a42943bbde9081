"""The layout, the selections and the maps of on-scalp arrays, whose frame may be any."""

import mne
import numpy as np
import pytest

from tests.support import on_scalp, oracle, simulate
from workbench import api
from workbench.core.data import Evoked
from workbench.core.data.layout import Flattening, focus, sites, tiles
from workbench.core.data.selection import select
from workbench.core.forward.field_maps.helmet import HelmetMap, unmarked_faults
from workbench.core.noise.whitening import fixed_noise
from workbench.io.fif.sensors import sensors_from_info

pytestmark = pytest.mark.usefixtures("quiet_mne")


def flat(sensors):
    return Flattening(sensors)(sensors.coils.centres)


@pytest.mark.parametrize("seed", range(3))
def test_the_device_frame_changes_nothing(seed):
    random, usual = np.random.default_rng(seed), sensors_from_info(on_scalp.round_array())
    pose = mne.transforms.translation(*random.normal(0, 0.3, 3))
    pose = pose @ mne.transforms.rotation(*random.uniform(-3, 3, 3))
    other = sensors_from_info(info := on_scalp.round_array(pose=pose))
    np.testing.assert_allclose(flat(other), flat(usual), atol=1e-3)
    assert other.regions == usual.regions
    places = on_scalp.geometry(info)[0]
    assert (places[select(other, "Left"), 0] < 0.002).all()
    assert (places[select(other, "Right-frontal"), 1] > 0.03).all()


def test_each_axis_keeps_its_place_and_can_be_selected():
    sensors = sensors_from_info(on_scalp.round_array())
    assert {"".join(sensors.names[row][-1] for row in site) for site in sites(sensors)} == {"ZXY"}
    assert len(tiles(sensors)[0]) == 40 and tiles(sensors)[1] > 0.1

    def axes(selection):
        return "".join(sorted({sensors.names[row][-1] for row in select(sensors, selection)}))

    assert [axes(each) for each in ("radial", "Tangential", "Tangential 2")] == ["Z", "XY", "Y"]
    assert 3 * len(select(sensors, "Left, Radial")) == len(select(sensors, "Left"))
    assert not any("Radial" in e for e in sensors_from_info(on_scalp.round_array(axes=1)).regions)


def test_the_middle_of_a_small_patch_lies_in_the_head():
    info = on_scalp.round_array(120)
    nearest = np.linalg.norm(on_scalp.geometry(info)[0] - [-0.08, 0, 0.08], axis=1).argsort()
    sensors = sensors_from_info(mne.pick_info(info, np.sort(nearest[:27])))
    middle = sensors.head_position().move(focus(sensors.coils), "device")
    assert np.linalg.norm(middle - [0, 0, 0.04]) < 0.006
    assert HelmetMap(sensors).covered.any()


@pytest.mark.parametrize("is_corrected", [False, True])
def test_the_map_is_the_outward_field_on_the_array(is_corrected):
    info, source = on_scalp.round_array(60), (simulate.SOURCE[None], simulate.MOMENT[None])
    sensors, measured = sensors_from_info(info), simulate.fields(info, *source)
    if is_corrected:
        measured += on_scalp.geometry(info)[1] @ [[1e-10], [2e-10], [0]]
        run = api.Averages((Evoked("", sensors, measured, 200.0, 0.0, 1),))
        sensors = api.hfc(run).sensors
    mapped = HelmetMap(sensors)
    radii = np.linalg.norm(mapped.surface.xyz - oracle.ORIGIN, axis=1)
    np.testing.assert_allclose(radii, 0.085 + on_scalp.STAND_OFF, atol=5e-4)
    some = np.flatnonzero(mapped.surface_coverage == 1)[::20]
    probes = on_scalp.info_of(map(str, some), mapped.surface.xyz[some], mapped.normals[some])
    true = simulate.fields(probes, *source)
    assert np.linalg.norm(mapped.on_helmet(measured)[some] - true) < 0.1 * np.linalg.norm(true)


def test_a_uniform_field_is_mapped_as_it_is():
    info = on_scalp.round_array()
    mapped = HelmetMap(sensors_from_info(info))
    upward = mapped.flat_outer(on_scalp.geometry(info)[1][:, 2], 3)
    from_the_top = np.hypot(*np.meshgrid(mapped.x, mapped.y)) * np.pi / 2
    np.testing.assert_allclose(
        upward[mapped.inside], np.cos(from_the_top)[mapped.inside], atol=0.02
    )


def test_the_sensor_over_a_shallow_source_is_not_taken_for_broken():
    info = on_scalp.round_array(30, 2)
    places, directions = (each[::2] for each in on_scalp.geometry(info))
    moments = on_scalp.geometry(info)[1][1::2]
    beside = places - 0.02 * directions + 0.01 * np.cross(directions, moments)
    sensors, course = sensors_from_info(info), np.hanning(20)
    for field in simulate.fields(info, beside, 1e-8 * moments).T[:10]:
        assert not unmarked_faults(Evoked("", sensors, np.outer(field, course), 200.0, 0.0, 1))
    assert fixed_noise(sensors).matrix[0] == pytest.approx(100e-15**2, abs=0)


def test_an_identity_transform_counts_only_if_the_sensors_lie_on_the_digitised_head():
    info = on_scalp.round_array(pose=np.eye(4))
    with pytest.warns(api.WorkbenchWarning, match="count as in the head frame"):
        assert sensors_from_info(info).device_to_head is not None
    for channel in info["chs"]:
        channel["loc"][1] += 0.02
    with pytest.warns(api.WorkbenchWarning, match="would not lie on the head"):
        sensors = sensors_from_info(info)
    assert sensors.device_to_head is None and "Left" not in sensors.regions
