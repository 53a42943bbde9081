from dataclasses import astuple, replace

import mne
import numpy as np
import pytest

from tests.support.tables import SPELLINGS
from workbench import api
from workbench.io.results.dipoles import COLUMNS

TABLE = "time_ms,x_mm,y_mm,z_mm,qx_nAm,qy_nAm,qz_nAm\n80.5,51.25,-14,68,1,2,3\n90,1,2,3,4,5,6\n"


@pytest.fixture(scope="module")
def fits(simulated_raw):
    return api.fit_dipole(api.average(simulated_raw, "Tone=1"), 90, 110, noise="baseline")


def assert_as_in_mne(ours, path, tolerance):
    theirs = mne.read_dipole(path, verbose="error")
    np.testing.assert_allclose(ours.time, theirs.times, atol=tolerance * 1e-3)
    np.testing.assert_allclose(ours.position, theirs.pos, atol=tolerance * 1e-3)
    np.testing.assert_allclose(ours.g * 100, theirs.gof, atol=tolerance)
    # mne takes the size from a column of its own, which is rounded apart from the components.
    moment = theirs.ori * theirs.amplitude[:, None]
    np.testing.assert_allclose(ours.moment, moment, atol=0.1e-9)
    return theirs


@pytest.mark.parametrize(
    "file",
    [
        "sample_audvis-ave_xfit.dip",
        "sample_audvis_trunc_set1.dip",
        "sample_audvis_trunc_xfit.dip",
        "sample_audvis_trunc_xfit.bdip",
        "sequential.dip",
    ],
)
def test_vendor_files_read_as_in_mne(data, file):
    assert_as_in_mne(api.read(data / "xfit" / file), data / "xfit" / file, 1e-4)


def test_the_vendors_bdip_is_rewritten_byte_for_byte(data, tmp_path):
    path = data / "xfit/sample_audvis_trunc_xfit.bdip"
    api.write(api.read(path), tmp_path / "copy.bdip")
    assert (tmp_path / "copy.bdip").read_bytes() == path.read_bytes()


def test_the_vendors_text_and_binary_files_agree(data):
    text, binary = (api.read(data / f"xfit/sample_audvis_trunc_xfit.{e}") for e in ("dip", "bdip"))
    np.testing.assert_array_equal(text.free, binary.free)
    np.testing.assert_allclose(text.origin, binary.origin, atol=1e-8)
    np.testing.assert_allclose(text.limits[:, :3], binary.limits[:, :3], atol=0.051e-3)
    np.testing.assert_allclose(text.noise, binary.noise, atol=0.051e-13)


@pytest.mark.parametrize("ending", ["dip", "bdip"])
def test_our_files_open_in_mne(fits, tmp_path, ending):
    api.write(fits, tmp_path / f"x.{ending}")
    theirs = assert_as_in_mne(fits, tmp_path / f"x.{ending}", 0.0051)
    np.testing.assert_allclose(theirs.khi2, fits.chi2, atol=0.0051)
    np.testing.assert_allclose(theirs.conf["depth"], fits.limits[:, 0], atol=0.0051e-3)
    np.testing.assert_allclose(theirs.conf["vol"], fits.volume, atol=0.0051e-9)


@pytest.mark.parametrize(("ending", "share"), [("dip", 0.01), ("bdip", 1e-6), ("csv", 1e-9)])
def test_round_trip(fits, tmp_path, ending, share):
    api.write(fits, tmp_path / f"x.{ending}")
    copy = api.read(tmp_path / f"x.{ending}")
    for name in ("time", "position", "moment", "origin", "g", "chi2", "free", "limits"):
        expected = getattr(fits, name)
        np.testing.assert_allclose(getattr(copy, name), expected, atol=share * abs(expected).max())


def test_csv_keeps_the_region_with_its_causes_and_both_figures_of_goodness(fits, tmp_path):
    api.write(fits, tmp_path / "x.csv")
    text = (tmp_path / "x.csv").read_text(encoding="utf-8").replace("Sphere at", " Sphere\xa0at", 1)
    (tmp_path / "x.csv").write_text(text, encoding="utf-8")
    copy = api.read(tmp_path / "x.csv")
    for name in ("uncertainty", "shares", "goodness", "fixed_goodness"):
        np.testing.assert_allclose(getattr(copy, name), getattr(fits, name), rtol=1e-6, atol=1e-14)
    assert (copy.head_model, copy.noise_model) == (
        "Sphere at (0, 0, 40) mm",
        "Variances in the baseline",
    )


@pytest.mark.parametrize("label", ["=1+1", '"左", <b>', "#1; a"])
def test_a_label_stays_text(fits, tmp_path, label):
    api.write(replace(fits, condition=label), tmp_path / "x.csv")
    assert ",=" not in (tmp_path / "x.csv").read_text(encoding="utf-8")
    assert api.read(tmp_path / "x.csv").condition == label


@pytest.mark.parametrize(
    "file", ["sample_audvis-ave_xfit", "sample_audvis_trunc_xfit", "sequential"]
)
def test_every_column_of_the_vendors_text_is_read(data, file):
    path = data / f"xfit/{file}.dip"
    lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
    titles = next(line for line in lines if "begin/ms" in line).lstrip("#").split()
    written = dict(zip(titles, np.loadtxt(lines, ndmin=2).T, strict=True))
    dipoles = api.read(path)
    for column in (each for each in COLUMNS if each.dip):
        rounding = 0.1 if column.field == "amplitude" else 1e-9
        np.testing.assert_allclose(column.values(dipoles), written.pop(column.dip), atol=rounding)
    assert set(written) <= {"dist/mm", "r/mm", "th/deg", "phi/deg"}  # These follow from the rest.


def test_reviews_survive_a_csv_file(fits, tmp_path):
    edits = ["accept 1", "reject 2", "name 1 =N100, 左", "colour 2 #00a040", 'note 3 "a"\nb']
    judged = api.review_dipoles(fits, [*edits, "group all 007"])
    api.write(judged, tmp_path / "x.csv")
    copy = api.read(tmp_path / "x.csv")
    assert list(map(astuple, copy.reviews)) == list(map(astuple, judged.reviews))
    text = (tmp_path / "x.csv").read_text(encoding="utf-8")
    (tmp_path / "y.csv").write_text(text.replace("rejected", "maybe"), encoding="utf-8")
    with pytest.raises(api.FileError, match="line 3: the verdict"):
        api.read(tmp_path / "y.csv")


def test_comments_that_may_name_the_patient_are_not_passed_on(data, tmp_path):
    dipoles = api.read(data / "xfit/sample_audvis-ave_xfit.dip")
    api.write(dipoles, tmp_path / "x.dip")
    assert "Patient unknown." in dipoles.comments
    assert "Patient" not in (tmp_path / "x.dip").read_text()


def test_the_origin_is_read_among_non_breaking_spaces(tmp_path):
    text = "# Sphere model, head origin : (1.0,2.0,40.0) mm\n# " + TABLE.replace(",", " ")
    (tmp_path / "x.dip").write_text(text.replace(" ", "\xa0"), encoding="utf-8")
    np.testing.assert_allclose(api.read(tmp_path / "x.dip").origin[0], [0.001, 0.002, 0.04])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_a_table(tmp_path, spelling):
    (tmp_path / "x.csv").write_bytes(SPELLINGS[spelling](TABLE))
    dipoles = api.read(tmp_path / "x.csv")
    np.testing.assert_allclose(dipoles.time, [0.0805, 0.09])
    np.testing.assert_allclose(dipoles.position * 1e3, [[51.25, -14, 68], [1, 2, 3]])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("x.csv", TABLE.replace("51.25", "abc"), "line 2: 'abc'"),
        ("x.csv", TABLE.replace("80.5", '"1,234"'), "decimals or thousands"),
        ("x.csv", TABLE.partition("\n")[0], "no dipoles"),
        ("x.csv", "a,b\n1,2\n", "no row of column titles"),
        ("x.dip", "# " + TABLE.replace(",", " ")[:-5], "cut short"),
        ("x.dip", '# CoordinateSystem "MRI"\n# ' + TABLE.replace(",", " "), "MRI coordinates"),
        ("x.bdip", "a" * 195, "cut short"),
        ("x.bdip", "a" * 196, "no .bdip file"),
    ],
)
def test_bad_files_say_why(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(api.FileError, match=cause):
        api.read(tmp_path / name)
