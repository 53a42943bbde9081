"""Electrode positions in each format, unit and set of axes."""

import json

import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support.eeg_files import SITES, as_lines, cap, write_clinic_edf
from workbench import api

pytestmark = pytest.mark.filterwarnings("ignore:The electrodes.*standard positions")
TRUE = np.array([cap()[name] for name in SITES])


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return api.read(write_clinic_edf(tmp_path_factory.mktemp("eeg") / "a.edf", 3))


def moved(points, seed=0, mirror=1):
    turn = Rotation.random(random_state=seed).as_matrix() * [mirror, 1, 1]
    return {name: turn @ xyz + [0.2, -0.1, 0.05] for name, xyz in points.items()}


def bvef(points):
    def entry(name, xyz):
        radius = np.linalg.norm(xyz)
        theta, phi = np.degrees([np.arccos(xyz[2] / radius), np.arctan2(xyz[1], xyz[0])])
        return (
            f"<Electrode><Name>{name}</Name><Theta>{theta}</Theta><Phi>{phi}</Phi>"
            f"<Radius>{radius * 1e3}</Radius></Electrode>\n"
        )

    return f"<Electrodes>\n{''.join(entry(*each) for each in points.items())}</Electrodes>"


def elp(points):
    text = {name: "\t".join(f"{each:.6f}" for each in xyz) for name, xyz in points.items()}
    marks = "".join(f"%F\t{text[name]}\n" for name in ("Nasion", "LPA", "RPA"))
    rest = "".join(f"%S\t400\n//Name\n%N\t{name}\n{text[name]}\n" for name in SITES)
    return f"3\t2\n//Probe file\n1\n%N\tName\n0\t21\n{marks}{rest}"


def elc(points):
    rows = "".join(line.split("\t", 1)[1] + "\n" for line in as_lines(points, 1e3).splitlines())
    head = f"# ASA electrode file\nUnitPosition\tmm\nNumberPositions=\t{len(points)}\n"
    return f"{head}Positions\n{rows}Labels\n" + "\n".join(points) + "\n"


FORMATS = {
    "a.sfp": lambda p: (
        as_lines(p).replace("LPA", "FidT9").replace("RPA", "FidT10").replace("Nasion", "FidNz")
    ),
    "a.xyz": lambda p: "".join(
        f"{k} {x:.6f} {y:.6f} {z:.6f} {n}\n" for k, (n, (x, y, z)) in enumerate(p.items(), 1)
    ),
    "a.csv": lambda p: "Label;X (mm);Y (mm);Z (mm)\n" + as_lines(p, 1e3, ";").replace(".", ","),
    "b.csv": lambda p: as_lines(p, 1e3, ","),
    "a_electrodes.tsv": lambda p: f"name\tx\ty\tz\n{as_lines(p, 1)}Oz\tn/a\tn/a\tn/a\n",
    "a.bvef": bvef,
    "a.elp": elp,
    "a.elc": elc,
}


def placed(recording, path, text):
    path.write_text(text)
    with api.collecting_warnings() as warnings:
        sensors = api.place_electrodes(recording, path).sensors
    return sensors, np.linalg.norm(sensors.electrodes.xyz[:21] - TRUE, axis=1), " ".join(warnings)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("mirror", [1, -1])
def test_landmarks_fix_any_axes(recording, tmp_path, name, mirror):
    points = moved(cap(), len(name), mirror)
    sensors, errors, warnings = placed(recording, tmp_path / name, FORMATS[name](points))
    assert errors.max() < 3e-4 and not sensors.standard_electrodes
    assert ("mirrored" in warnings) == (mirror < 0) == bool(warnings)


@pytest.mark.parametrize("mirror", [1, -1])
def test_names_fix_the_axes_without_landmarks(recording, tmp_path, mirror):
    points = moved({name: cap()[name] for name in SITES}, 3, mirror)
    sensors, errors, warnings = placed(recording, tmp_path / "a.sfp", as_lines(points))
    # The frame is then the template's, whose landmarks are not Colin27's.
    assert errors.max() < 0.015 and ("mirrored" in warnings) == (mirror < 0)
    spans = [np.linalg.norm(each[7] - each[11]) for each in (sensors.electrodes.xyz, TRUE)]
    assert spans[0] == pytest.approx(spans[1], abs=1e-5)


def test_exchanged_ears_and_a_stray(recording, tmp_path):
    points = cap() | {"LPA": cap()["RPA"], "RPA": cap()["LPA"], "Pz": np.array([0.2, 0, 0.1])}
    sensors, errors, warnings = placed(recording, tmp_path / "a.sfp", as_lines(points))
    assert "exchanged" in warnings and sensors.standard_electrodes == ("EEG Pz-REF",)
    assert np.delete(errors, 14).max() < 1e-5 and errors[14] < 0.015


def test_bids_has_the_landmarks_beside_the_table(recording, tmp_path):
    points = moved(cap())
    marks = {name[:3].upper(): points.pop(name).tolist() for name in ("LPA", "Nasion", "RPA")}
    (tmp_path / "a_coordsystem.json").write_text(
        json.dumps({"AnatomicalLandmarkCoordinates": marks})
    )
    text = FORMATS["a_electrodes.tsv"](points)
    assert placed(recording, tmp_path / "a_electrodes.tsv", text)[1].max() < 1e-4


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ({name: xyz * 0.25 for name, xyz in cap().items()}, "size of a head"),
        (dict(zip(SITES, np.roll(TRUE, 5, axis=0), strict=True)), "as their names say"),
        ({f"E{k}": xyz for k, xyz in enumerate(TRUE)}, "lacks 21 of the 21"),
        (cap() | {name: cap()[name] / 10 for name in ("LPA", "Nasion", "RPA")}, "fits no head"),
    ],
)
def test_refusals(recording, tmp_path, points, cause):
    with pytest.raises(api.WorkbenchError, match=cause):
        placed(recording, tmp_path / "a.sfp", as_lines(points))


def test_measured_positions_are_saved_and_standard_ones_stay_labelled(recording, tmp_path):
    (tmp_path / "a.sfp").write_text(as_lines(cap(SITES[1:])))
    with api.collecting_warnings():
        api.write(api.place_electrodes(recording, tmp_path / "a.sfp"), tmp_path / "a_raw.fif")
    info = mne.io.read_info(tmp_path / "a_raw.fif", verbose="error")
    np.testing.assert_allclose([each["loc"][:3] for each in info["chs"][1:21]], TRUE[1:], atol=1e-5)
    assert api.read(tmp_path / "a_raw.fif").sensors.standard_electrodes == ("EEG Fp1-REF",)


@pytest.mark.parametrize("factors", [(1e3, 1e3, 1e3), (-1, 1, 1)])
def test_a_fif_file_in_millimetres_or_mirrored_is_put_right(tmp_path, factors):
    raw = mne.io.RawArray(np.zeros((21, 9)), mne.create_info(SITES, 100, "eeg"), verbose="error")
    raw.set_montage("colin27_1005")
    for channel in raw.info["chs"]:
        channel["loc"][:3] *= factors
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    with pytest.warns(match="scaled|mirrored"):
        sensors = api.read(tmp_path / "a_raw.fif").sensors
    np.testing.assert_allclose(sensors.electrodes.xyz, TRUE, atol=1e-6)
    digitised = np.sort(sensors.digitization.of("electrode"), axis=0)
    np.testing.assert_allclose(digitised, np.sort(TRUE, axis=0), atol=1e-6)
