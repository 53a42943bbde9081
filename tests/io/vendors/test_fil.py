"""On-scalp recordings in the FIL format. The samples are simulated."""

import json

import mne
import numpy as np
import pytest

from tests.support import on_scalp
from workbench import api
from workbench.io.files.sets import files_read, whole_fingerprint

pytestmark = pytest.mark.usefixtures("quiet_mne")


@pytest.fixture(scope="module")
def raw():
    return on_scalp.session_raw(on_scalp.round_array(20, 2), np.zeros(40), 0, trials=4)


def beside(path, ending):
    return path.with_name(path.name.replace("_meg.bin", ending))


def edit(path, ending, change):
    file = beside(path, ending)
    file.write_bytes(change(file.read_text()).encode())


def assert_same(recording, raw):
    np.testing.assert_allclose(recording.read(0, 500)[:40], raw.get_data()[:40, :500], rtol=1e-6)
    coils = recording.sensors.coils.pick(np.arange(40))
    coils = coils.transformed(recording.sensors.head_position())
    places, directions = (each[:40] for each in on_scalp.geometry(raw.info))
    np.testing.assert_allclose(coils.centres, places, atol=1e-6)
    np.testing.assert_allclose(coils.axes[:, 2], directions, atol=1e-6)


def test_the_real_array_is_read_as_mne_reads_it(data, tmp_path):
    path = on_scalp.fil_with_samples(data, tmp_path)
    with pytest.warns(api.WorkbenchWarning, match="G2-MW-Y.* is unknown"):
        recording = api.read(path)
    theirs, sensors = mne.io.read_raw_fil(path, verbose="error"), recording.sensors
    np.testing.assert_array_equal(recording.read(100, 300), theirs.get_data(start=100, stop=300))
    rows = sensors.of_kind("mag")
    placements = np.array([theirs.info["chs"][row]["loc"] for row in rows])
    np.testing.assert_allclose(sensors.coils.centres[rows], placements[:, :3])
    np.testing.assert_allclose(sensors.coils.axes[rows, 2], placements[:, 9:])
    assert (len(rows), len(sensors.bads), recording.n_samples) == (68, 6, theirs.n_times)
    # Nothing says where its left is.
    assert {name: {each[-1] for each in own} for name, own in sensors.regions.items()} == {
        "Radial": {"Y"},
        "Tangential": {"Z"},
    }
    with pytest.raises(api.InputError, match=r"_coordsystem\.json"):
        sensors.head_position()
    assert api.hfc(recording).sensors.bads == sensors.bads


@pytest.mark.parametrize("options", [{}, {"per_metre": 1}, {"per_metre": 100}, {"dtype": ">f8"}])
def test_units_and_precision_are_recognised(raw, tmp_path, options):
    assert_same(api.read(on_scalp.write_fil(raw, tmp_path, **options)), raw)


def test_the_head_frame_is_that_of_mne_and_survives_fif(raw, tmp_path):
    path = on_scalp.write_fil(raw, tmp_path)
    theirs = mne.io.read_raw_fil(path).info["dev_head_t"]["trans"]
    api.write(api.read(path), tmp_path / "x_raw.fif")
    copy = api.read(tmp_path / "x_raw.fif")
    assert_same(copy, raw)
    np.testing.assert_allclose(copy.sensors.head_position().matrix, theirs, atol=1e-6)
    events = api.find_events(copy)
    assert events.samples.tolist() == [120, 270, 420, 570] and set(events.codes) == {4}


def test_tables_as_people_save_them(raw, tmp_path):
    path = on_scalp.write_fil(raw, tmp_path)
    edit(path, "_channels.tsv", lambda text: "\ufeff" + text.replace("\n", "\r\n") + "\r\n")
    edit(path, "_positions.tsv", lambda text: text + "NI-TRIG-1" + "\tn/a" * 6 + "\n")
    edit(path, "_meg.json", lambda text: text.replace(": 50", ': "n/a"'))
    edit(path, "_coordsystem.json", lambda text: text.replace("HeadCoil", "AnatomicalLandmark"))
    beside(path, "_coordsystem.json").rename(tmp_path / "sub-01_coordsystem.json")
    for opened in (path, beside(path, "_meg.json"), tmp_path):
        assert_same(api.read(opened), raw)
    assert len(files_read(path)) == 5
    before = whole_fingerprint(path)
    edit(path, "_channels.tsv", lambda text: text.replace("good", "bad", 1))
    assert whole_fingerprint(path) != before and api.read(path).sensors.bads == ("S00-Z",)


def test_an_electrode_in_microvolts_is_read_in_volts(raw, tmp_path):
    path = on_scalp.write_fil(raw, tmp_path)
    edit(path, "_channels.tsv", lambda text: text.replace("NI-TRIG-3\tTRIG\tV", "Heart\tECG\tuV"))
    recording = api.read(path)
    assert recording.sensors.kinds[42] == "ecg"
    assert recording.read(120, 121)[42, 0] == pytest.approx(5e-6, rel=0.01)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-12]), "cut short"),
        (lambda path: np.fromfile(path, ">f4").astype("<f4").tofile(path), "big-endian"),
        (lambda path: beside(path, "_channels.tsv").unlink(), r"without .*_channels\.tsv"),
        (lambda path: edit(path, "_channels.tsv", lambda t: t.replace("fT", "V")), "Calibrate"),
        (lambda path: edit(path, "_positions.tsv", lambda t: t.replace("S", "T")), "places none"),
        (lambda path: edit(path, "_meg.json", lambda _: "{}"), "SamplingFrequency"),
    ],
)
def test_faults_are_named(raw, tmp_path, spoil, cause):
    spoil(path := on_scalp.write_fil(raw, tmp_path))
    with pytest.raises(api.FileError, match=cause):
        api.read(path)


@pytest.mark.parametrize("fault", ["swapped", "one frame"])
def test_landmarks_that_cannot_be_true_place_no_head(raw, tmp_path, fault):
    path = on_scalp.write_fil(raw, tmp_path)
    [(key, marks)] = json.loads(beside(path, "_coordsystem.json").read_text()).items()
    if fault == "swapped":
        marks["LPA"], marks["RPA"] = marks["RPA"], marks["LPA"]
    else:
        marks = {name: [x + 100, y, z] for name, (x, y, z) in marks.items()}
    edit(path, "_coordsystem.json", lambda _: json.dumps({key: marks}))
    with pytest.warns(api.WorkbenchWarning, match=fault):
        assert api.read(path).sensors.device_to_head is None
