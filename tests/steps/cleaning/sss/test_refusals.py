"""What SSS refuses or warns of, and the files that it reads."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import moving_head, simulate, sss
from tests.support.sss import ORIGIN
from workbench import api
from workbench.io.vendors.sss_files import read_calibration, read_cross_talk

INFO = simulate.helmet_info()
NAMES = INFO["ch_names"]


@pytest.fixture(scope="module")
def recording():
    return sss.recording(INFO, sss.noise(1000))


def calibration_lines(gains=1.0):
    values = np.where(np.array(INFO.get_channel_types()) == "mag", gains, 0.0)
    rows = zip(INFO["chs"], values, strict=True)
    return [" ".join(map(str, [int(c["ch_name"][3:]), *c["loc"], value])) for c, value in rows]


def written(folder, lines):
    (folder / "cal.dat").write_text("\n".join(lines))
    return folder / "cal.dat"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"origin": (0, 0, 400)}, r"\(0, 0, 400\) mm of the head frame is outside the helmet"),
        ({"origin": (0, 0, -150), "frame": "device"}, "outside the helmet"),
        ({"origin": (0, 0, 95), "frame": "device"}, "only .* mm from a sensor"),
        ({"bad": NAMES[90:]}, "Too few good MEG channels for SSS: 90"),
        ({"bad": NAMES[110:], "regularize": False}, "cannot tell the SSS terms apart"),
        ({"temporal": 10}, "window is too short for tSSS"),
        ({"temporal": 2000, "correlation": 0.6}, "too short for tSSS"),
        ({"destination": "standard", "frame": "device"}, "needs the head frame"),
        ({"destination": "mean"}, "needs head positions"),
        ({"destination_point": (0, 0, 400)}, "At the destination.*outside the helmet"),
        ({"destination_point": (0, 0, 40), "destination": "standard"}, "not both"),
    ],
)
def test_refusals_name_the_cause(recording, options, cause):
    with pytest.raises(api.InputError, match=cause):
        api.sss(recording, **({"origin": ORIGIN} | options))


def test_a_second_sss_and_data_without_meg_are_refused(recording, data):
    for done in (
        api.sss(recording, ORIGIN),
        data / "maxfilter/sample_audvis_trunc_regIn_raw_sss.fif",
    ):
        with pytest.raises(api.InputError, match="through SSS already"):
            api.sss(done, ORIGIN)
    with pytest.raises(api.InputError, match="needs MEG channels"):
        api.sss(simulate.recording_of(simulate.plain_raw(np.ones((2, 9)))))


def test_positions_that_leave_the_helmet_are_refused(recording):
    with pytest.raises(api.InputError, match="At one of the head positions"):
        api.sss(recording, ORIGIN, positions=moving_head.path(INFO, 2.0, distance=0.3))


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"origin": None}, r"Too few head points.*\(0, 0, 40\) mm"),
        ({"temporal": 10000}, "cut to the 2.0 s"),
        ({"bad": NAMES[::7]}, "rebuilds 44 of 306"),
        ({"destination_point": (0, 0, 75)}, "fields are moved by"),
        ({"origin": (0, 0, 0.04), "frame": "device"}, "millimetres, not metres"),
    ],
)
def test_fallbacks_and_doubts_are_told(recording, options, text):
    with pytest.warns(api.WorkbenchWarning, match=text):
        api.sss(recording, **({"origin": ORIGIN} | options))


def test_without_a_head_position_the_helmets_centre_is_the_origin(recording):
    empty_room = replace(recording, sensors=replace(recording.sensors, device_to_head=None))
    with pytest.warns(api.WorkbenchWarning, match="device frame"):
        after = api.sss(empty_room).sensors
    assert (after.sss.frame, after.device_to_head) == ("device", None)
    distances = np.linalg.norm(after.coils.centres - after.sss.origin, axis=1)
    assert distances.std() < 0.1 * distances.mean()


def test_the_default_origin_is_mnes_fit_to_the_head(data):
    path = data / "vectorview/sample_audvis_raw.fif"
    centre = mne.bem.fit_sphere_to_headshape(mne.io.read_info(path), verbose="error")[1]
    assert np.linalg.norm(api.sss(path).sensors.sss.origin - centre) < 0.003


def test_the_corrections_of_another_model_are_refused(recording, data, tmp_path):
    lines = calibration_lines()
    with pytest.raises(api.InputError, match=f"another device: it lacks {NAMES[-1]}"):
        api.sss(recording, ORIGIN, calibration=written(tmp_path, lines[:-1]))
    lines[0] = " ".join([lines[0].split()[0], *lines[99].split()[1:]])
    with pytest.raises(api.InputError, match=f"another device: the place.*{NAMES[0]}"):
        api.sss(recording, ORIGIN, calibration=written(tmp_path, lines))
    other = api.read(data / "other-systems/neuromag122_test_file-raw.fif")
    with pytest.raises(api.InputError, match="cross-talk file is of another device"):
        api.sss(other, frame="device", cross_talk=data / "maxfilter/ct_sparse.fif")


def test_interference_tells_this_devices_calibration_from_its_twins(tmp_path):
    own, twins = 1 + 0.01 * np.random.default_rng(0).standard_normal((2, 306))
    gains = np.where(np.array(INFO.get_channel_types()) == "mag", own, 1)[:, None]
    far = sss.interference(INFO, sss.FAR, 1e-10) * np.sin(np.arange(1000) / 9)
    before = sss.recording(INFO, far / gains + sss.noise(1000))
    right = api.sss(before, ORIGIN, calibration=written(tmp_path, calibration_lines(own)))
    assert right.read().std() < 0.5 * api.sss(before, ORIGIN).read().std()
    with pytest.warns(api.WorkbenchWarning, match="another device"):
        api.sss(before, ORIGIN, calibration=written(tmp_path, calibration_lines(twins)))


def test_three_imbalances_are_used_as_mne_uses_them(recording, tmp_path):
    random, lines = np.random.default_rng(0), calibration_lines()
    for row in mne.pick_types(INFO, "grad"):
        lines[row] = " ".join([*lines[row].split()[:-1], *map(str, random.normal(0, 0.003, 3))])
    path = written(tmp_path, lines)
    raw = mne.io.RawArray(recording.read(), INFO, verbose="error")
    theirs = mne.preprocessing.maxwell_filter(raw, (0, 0, 0.04), calibration=path, verbose="error")
    assert sss.ratio(api.sss(recording, ORIGIN, calibration=path).read(), theirs.get_data()) > 1000


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_calibration_saved_on_windows_reads_as_mne_reads_the_original(data, tmp_path, encoding):
    path = data / "maxfilter/sss_cal_3053.dat"
    text = "# Café\r\n\r\n" + path.read_text().replace("\n", "\r\n").replace(
        "113\t", '"113.0"\t', 1
    )
    (tmp_path / "a.dat").write_bytes(text.encode(encoding))
    ours, theirs = (
        read_calibration(tmp_path / "a.dat"),
        mne.preprocessing.read_fine_calibration(path),
    )
    assert list(ours.channels) == theirs["ch_names"]
    np.testing.assert_array_equal(ours.axes.reshape(-1, 9), theirs["locs"][:, 3:])
    np.testing.assert_array_equal(ours.terms[:, 0], np.concatenate(theirs["imb_cals"]))


def test_wrong_and_damaged_files_are_named(data, tmp_path):
    calibration, cross_talk = data / "maxfilter/sss_cal_3053.dat", data / "maxfilter/ct_sparse.fif"
    (tmp_path / "cut.fif").write_bytes(cross_talk.read_bytes()[:9000])
    (tmp_path / "cut.dat").write_bytes(calibration.read_bytes()[:300])
    (tmp_path / "twice.dat").write_bytes(2 * calibration.read_bytes())
    for read, path, cause in [
        (read_calibration, cross_talk, "not a fine calibration"),
        (read_calibration, tmp_path / "cut.dat", "Line 3 "),
        (read_calibration, tmp_path / "twice.dat", "repeats the channel MEG0113"),
        (read_calibration, tmp_path / "none.dat", "does not exist"),
        (read_cross_talk, calibration, "no cross-talk matrix"),
        (read_cross_talk, tmp_path / "cut.fif", "cut short"),
    ]:
        with pytest.raises(api.FileError, match=cause):
            read(path)
