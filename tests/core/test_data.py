import mne
import numpy as np
import pytest

from tests.support import simulate, systems
from workbench import api
from workbench.io.fif.sensors import sensors_from_info

SENSORS = sensors_from_info(simulate.helmet_info(EOG061="eog"))
POSE = SENSORS.device_to_head


def test_a_transform_moves_points_and_only_rotates_directions():
    xyz = np.random.default_rng(0).standard_normal((5, 3))
    moved = api.Points(xyz, "device").transformed(POSE)
    assert moved.frame == "head"
    np.testing.assert_allclose(moved.xyz, mne.transforms.apply_trans(POSE.matrix, xyz))
    turned = mne.transforms.apply_trans(POSE.matrix, xyz, move=False)
    np.testing.assert_allclose(POSE.rotate(xyz, "device"), turned)
    np.testing.assert_allclose(moved.transformed(POSE.directed("head", "device")).xyz, xyz)


def test_a_transform_refuses_another_frame():
    with pytest.raises(api.InputError, match="mri frame"):
        api.Points(np.zeros((1, 3)), "mri").transformed(POSE)


@pytest.mark.parametrize(
    ("selection", "count"),
    [
        ("Left, mag", 51),
        (["right", "MAG"], 51),
        ("left_temporal", 39),
        ("MEG011*", 3),
        ("meg 0113, MEG0112, eog061", 3),
        ("grad", 204),
        ([], 307),
    ],
)
def test_selections(selection, count):
    assert len(api.select(SENSORS, selection)) == count


def test_wrong_selections_say_why():
    with pytest.raises(api.InputError, match="Did you mean 'Left-temporal'"):
        api.select(SENSORS, "Left-temporl")
    with pytest.raises(api.InputError, match="holds no channel"):
        api.select(SENSORS, "Left, eog")


@pytest.mark.parametrize("system", ["CTF", "4D", "KIT"])
def test_left_is_on_the_subjects_left(data, system):
    sensors = api.read(data / systems.FILES[system]).sensors
    centres = sensors.coils.transformed(sensors.head_position()).centres
    left = centres[api.select(sensors, "Left-temporal")]
    right = centres[api.select(sensors, "Right-temporal")]
    assert left[:, 0].max() < 0 < right[:, 0].min()
