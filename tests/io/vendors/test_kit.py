"""KIT's marker coils, point lists, trials and averages."""

import re
import shutil
from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support import systems
from tests.support.vendor_files import copied, patch
from workbench import api
from workbench.core.cleaning.head_tracking.agreement import agreement
from workbench.core.feedback import collecting_warnings
from workbench.io.files.sets import files_read, has_fingerprint, whole_fingerprint
from workbench.io.vendors.digitised_points import in_metres, labelled_points


@pytest.fixture
def kit(data, tmp_path):
    return copied(data / "other-systems/kit", tmp_path / "kit")


@pytest.fixture(scope="module")
def theirs(data):
    return systems.read_with_mne(data, "KIT").info


def opened(path, **options):
    with collecting_warnings() as warnings:
        return api.read(path, **options), " ".join(warnings)


def elp(kit):
    """The landmarks and coils (8, 3) in m."""
    rows = re.findall(r"^(?:%F\t)?(\S+)\t(\S+)\t(\S+)\s*$", (kit / "test.elp").read_text(), re.M)
    return np.array(rows, float)


def coils_of(info):
    found = np.array([each["r"] for each in info["hpi_results"][0]["dig_points"]])
    return found, np.array([each["r"] for each in info["dig"] if each["kind"] == 2])


def test_a_coil_that_was_digitised_wrongly_is_left_out_and_named(kit):
    points = elp(kit)
    points[-1, 0] += 0.04
    np.savetxt(kit / "test.elp", points)
    recording, said = opened(kit / "test.sqd")
    files = (kit / "test.sqd", kit / "test_mrk.sqd", points[:-1], kit / "test.hsp")
    expected = mne.io.read_raw_kit(*files, bad_coils=[4], verbose="error").info["dev_head_t"]
    np.testing.assert_allclose(
        recording.sensors.device_to_head.matrix, expected["trans"], atol=1e-7
    )
    assert re.match(r"Head coil 5 is 4\d mm from where it was digitised, and is left out", said)
    shown = api.info(recording)["coil_misfits_mm"]
    assert len(shown) == 4 and ", ".join(map(str, shown)) in said


@pytest.mark.parametrize("coil", range(5))
def test_any_coil_may_be_off_in_any_direction(theirs, coil):
    found, digitised = coils_of(theirs)
    for direction in Rotation.random(6, random_state=coil).apply([0.04, 0, 0]):
        with collecting_warnings():
            fit = agreement(found, digitised + np.eye(5)[coil][:, None] * direction)
        assert fit.found.tolist() == fit.digitised.tolist() == np.delete(range(5), coil).tolist()


@pytest.mark.parametrize("order", [(1, 0, 2, 3, 4), (1, 0, 2, 4, 3), (4, 2, 0, 1, 3)])
def test_coils_in_another_order_are_matched(theirs, order):
    found, digitised = coils_of(theirs)
    with pytest.warns(api.WorkbenchWarning, match="another order"):
        fit = agreement(found, digitised[list(order)])
    np.testing.assert_allclose(fit.pose, theirs["dev_head_t"]["trans"], atol=1e-6)


def test_without_coils_that_agree_no_source_is_located(kit, tmp_path):
    points = elp(kit)
    points[3:] *= 1.4
    np.savetxt(kit / "test.elp", points)
    recording, said = opened(kit / "test.sqd")
    assert "sources cannot be located" in said and "They miss by" in said
    api.write(recording, tmp_path / "a_raw.fif")
    for each in (recording, api.read(tmp_path / "a_raw.fif")):
        assert len(each.sensors.digitization.of("scalp")) == 500
        with pytest.raises(api.InputError, match="no head position"):
            each.sensors.head_position()


@pytest.mark.parametrize(("scale", "separator"), [(1, " "), (100, ","), (1000, "\t")])
def test_the_unit_of_a_point_list_is_told_by_its_size(kit, scale, separator):
    np.savetxt(path := kit / "a.txt", elp(kit) * scale, delimiter=separator, header="x y z")
    np.testing.assert_allclose(in_metres(labelled_points(path)[1], path), elp(kit), atol=1e-12)
    with pytest.raises(api.FileError, match="size of a head"):
        in_metres(elp(kit) * 1e5, path)


@pytest.mark.slow
@pytest.mark.parametrize("scales", [(1, 1, 1), (1000, 100, 1), (100, 1000, 1000)])
def test_lists_in_any_unit_give_the_same_head(kit, theirs, scales):
    scalp = np.loadtxt((kit / "test.hsp").read_text().strip().splitlines()[-500:])
    lists = {"markers": mne.io.kit.read_mrk(kit / "test_mrk.sqd"), "head_points": elp(kit)}
    for (role, points), scale in zip((lists | {"head_shape": scalp}).items(), scales, strict=True):
        np.savetxt(kit / f"{role}.txt", points * scale)
    files = {role: kit / f"{role}.txt" for role in (*lists, "head_shape")}
    recording, said = opened(kit / "test.sqd", **files)
    sensors = recording.sensors
    np.testing.assert_allclose(
        sensors.device_to_head.matrix, theirs["dev_head_t"]["trans"], 0, 1e-7
    )
    expected = [each["r"] for each in theirs["dig"] if each["kind"] == 4]
    np.testing.assert_allclose(sensors.digitization.of("scalp"), expected, atol=1e-7)
    assert not said


def place_of_marker(path, coil):
    return int(np.fromfile(path, "<u4", 52)[48]) + 264 + 64 * coil


@pytest.mark.slow
def test_markers_from_before_and_after_are_averaged(kit):
    run, before, after = (kit / name for name in ("test.sqd", "test_mrk.sqd", "test_mrk_post.sqd"))
    known = whole_fingerprint(run)
    shutil.copyfile(before, after)
    for coil, place in enumerate(mne.io.kit.read_mrk(before)):
        patch(after, place_of_marker(after, coil) + 40, "<3d", *(place - [0, 0, 0.008]))
    recording, said = opened(run)
    both = mne.io.read_raw_kit(run, [before, after], kit / "test.elp", kit / "test.hsp", verbose=40)
    expected = both.info["dev_head_t"]["trans"]
    np.testing.assert_allclose(recording.sensors.device_to_head.matrix, expected, atol=1e-7)
    assert "moved by up to 8 mm" in said
    assert after in files_read(run) and has_fingerprint(run, known)


@pytest.mark.slow
def test_a_marker_that_was_not_found_is_left_out(kit):
    patch(kit / "test_mrk.sqd", place_of_marker(kit / "test_mrk.sqd", 2) + 12, "<i", 0)
    recording, said = opened(kit / "test.sqd")
    assert "Head coil 3 was not found" in said and len(recording.sensors.coil_misfits) == 4
    (kit / "test.hsp").unlink()
    assert "none was found for the head shape" in opened(kit / "test.sqd")[1]


@pytest.mark.parametrize("name", ["a.raw", pytest.param("a.con", marks=pytest.mark.slow)])
def test_trials(kit, name):
    recording = api.read(path := (kit / "test-epoch.raw").rename(kit / name))
    assert (len(recording.trials), len(recording.sensors), recording.trials.length) == (2, 192, 100)
    theirs = mne.read_epochs_kit(path, np.array([[0, 0, 1], [100, 0, 1]]), verbose="error")
    np.testing.assert_allclose(recording.read(), np.hstack(theirs.get_data()))
    evoked = api.average(recording, reject=False).condition()
    assert evoked.trials == 2
    np.testing.assert_allclose(evoked.data, theirs.get_data().mean(axis=0), atol=1e-20)


@pytest.mark.slow
def test_trials_are_told_apart_by_their_trigger_lines(kit):
    start = int(np.fromfile(path := kit / "test-epoch.raw", "<u4", 40)[36])
    patch(path, start + 2 * (100 * 192 + 162), "<h", 1700)
    assert api.read(path).trials.codes.tolist() == [1, 5]


@pytest.mark.slow
def test_a_simulated_averaged_file_and_a_marker_file(kit):
    path = kit / "test-epoch.raw"
    directory, expected = np.fromfile(path, "<u4", 44), api.read(path).read(0, 100)
    counts = np.fromfile(path, "<i2", 19200, offset=int(directory[36]))
    patch(path, 160, "<4I", path.stat().st_size, 8, 19200, 19200)
    patch(path, int(directory[32]), "<id4i", 2, 1000, 100, 20, 64, 64)
    path.write_bytes(path.read_bytes() + counts.astype("<f8").tobytes())
    recording, said = opened(path.rename(kit / "a.ave"))
    evoked = api.average(recording, remove_baseline=False).condition()
    assert (evoked.trials, evoked.start) == (64, -0.02) and "has not been checked" in said
    np.testing.assert_allclose(evoked.data, expected)
    with pytest.raises(api.FileError, match="give this file as its markers"):
        api.read(kit / "test_mrk.sqd")


def test_another_vendors_recording_that_release_1_read_asks_to_be_read_again(data, tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        kit, fif = (
            study.run(api.read, data / "other-systems/kit" / name, patient="other")
            for name in ("test.sqd", "test_bin_raw.fif")
        )
        assert "Release 1 misread" in study.why_outdated(replace(kit, release=1))
        assert study.why_outdated(kit) == study.why_outdated(replace(fif, release=1)) == ""
