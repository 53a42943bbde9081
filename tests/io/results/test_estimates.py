"""Source estimates and regions in files, as mne and nibabel read and write them."""

from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest

from tests.support.estimates import cortex, estimate_of, lattice, nearest, noise
from workbench import api
from workbench.core.data import estimate as contract
from workbench.core.imaging.regions.atlas import cortical_parcels
from workbench.core.imaging.regions.making import regions_on
from workbench.io.anatomy.template import template

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
LEFT, RIGHT = (-50, -20, 8), (50, -20, 8)


def test_a_streamed_stc_opens_in_mne_and_here(tmp_path, monkeypatch):
    estimate = noise(cortex())
    monkeypatch.setattr(contract, "_VALUES_AT_ONCE", 5 * len(cortex()))
    api.write(estimate, tmp_path / "a.stc")
    theirs, ours = mne.read_source_estimate(tmp_path / "a"), api.read(tmp_path / "a-rh.stc")
    np.testing.assert_array_equal(theirs.rh_vertno, cortex().vertices[1])
    for values, times in [(theirs.data, theirs.times), (ours.read(), ours.times)]:
        np.testing.assert_allclose(values, estimate.read(), rtol=1e-6)
        np.testing.assert_allclose(times, estimate.times, atol=1e-8)
    api.write(estimate.map_at(0), tmp_path / "map.stc")
    np.testing.assert_allclose(api.read(tmp_path / "map-lh.stc").values, estimate.at(0), rtol=1e-6)
    (tmp_path / "a-lh.stc").write_bytes((tmp_path / "a-lh.stc").read_bytes()[:-6])
    with pytest.raises(api.FileError, match="cut short"):
        api.read(tmp_path / "a-lh.stc")


def test_a_lattice_lies_where_mne_puts_it(data, tmp_path):
    surface = data / "subjects/sample/bem/inner_skull.surf"
    mri = data / "subjects/sample/mri/T1.mgz"
    stored = mne.setup_volume_source_space(pos=15.0, surface=surface, mri=mri, verbose="error")
    stored.save(tmp_path / "a-src.fif")
    sources = api.read(tmp_path / "a-src.fif")
    estimate = noise(sources, 3)
    api.write(estimate, tmp_path / "a.stc")
    api.write(estimate, tmp_path / "a.nii.gz")
    theirs = mne.read_source_estimate(tmp_path / "a-vl.stc").as_volume(stored, mri_resolution=False)
    ours = nibabel.load(tmp_path / "a.nii.gz")
    voxels = np.argwhere(theirs.get_fdata()[..., 0])
    there = nibabel.affines.apply_affine(np.linalg.inv(ours.affine) @ theirs.affine, voxels)
    np.testing.assert_allclose(there, np.rint(there), atol=1e-4)
    found = ours.get_fdata()[tuple(np.rint(there).astype(int).T)]
    np.testing.assert_allclose(found, theirs.get_fdata()[tuple(voxels.T)] * 1e9, rtol=1e-5)
    assert len(voxels) == len(sources) == np.count_nonzero(ours.get_fdata()[..., 0])
    assert (ours.header.get_zooms()[3], ours.header["toffset"]) == pytest.approx((0.002, -0.01))


def test_a_forward_file_places_a_lattices_stc(data, tmp_path):
    files = [data / "vectorview/left_auditory-ave.fif", data / "subjects/sample"]
    [trans] = (data / "vectorview").glob("*-trans.fif")
    forward = api.forward(*files, trans, sphere=(0, 0, 40), kind="volume", spacing=20)
    estimate = replace(noise(forward.sources), head_to_mri=forward.head_to_mri)
    api.write(forward, tmp_path / "a-fwd.fif")
    api.write(estimate, tmp_path / "a.stc")
    with pytest.raises(api.InputError, match="Give the forward"):
        api.source_peaks(tmp_path / "a-vl.stc")
    found = api.source_peaks(
        tmp_path / "a-vl.stc", forward=tmp_path / "a-fwd.fif", subject=files[1]
    )
    for title in ("place", "time_ms", "mni_x_mm", "head_z_mm"):
        assert found.column(title) == api.source_peaks(estimate).column(title)


@pytest.mark.parametrize("make", [cortex, lambda: lattice(template())])
def test_left_stays_left_in_nifti(make, tmp_path):
    sources = make()
    values = np.zeros(len(sources))
    values[row := nearest(sources, LEFT)] = 7
    api.write(api.SourceMap(sources, values, "One", "nAm"), tmp_path / "a.nii")
    image = nibabel.load(tmp_path / "a.nii")
    places = nibabel.affines.apply_affine(image.affine, np.argwhere(image.get_fdata() == 7))
    wanted = template().to_mni.move(sources.positions[row], "mri") * 1e3
    assert np.linalg.norm(places - wanted, axis=1).max() < (7.5 if sources.vertices else 0.01)
    assert (image.ndim, image.header["sform_code"]) == (3, 4)
    assert image.header["descrip"] == b"nAm; One"


def test_gifti_and_csv_hold_the_shown_values(tmp_path):
    estimate = noise(cortex(), 3, condition="=<Tone> & more")
    api.write(estimate, tmp_path / "a.func.gii")
    halves = cortex().by_hemisphere(estimate.read() * 1e9)
    for side, name in enumerate(["Left", "Right"]):
        image = nibabel.load(tmp_path / f"a-{name[0].lower()}h.func.gii")
        assert image.meta["AnatomicalStructurePrimary"] == f"Cortex{name}"
        assert (image.meta["Unit"], image.meta["Title"]) == ("nAm", estimate.title)
        assert image.agg_data().shape == (10242, 3)
        found = image.agg_data()[cortex().vertices[side]]
        np.testing.assert_allclose(found, halves[side], rtol=1e-6)
    api.write(estimate, tmp_path / "a.csv")
    assert "at_-10_ms,at_-8_ms,at_-6_ms,unit" in (tmp_path / "a.csv").read_text()
    found = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1, usecols=(5, 6, 7))
    np.testing.assert_allclose(found, estimate.read() * 1e9, rtol=1e-8)
    with pytest.raises(api.FileError, match=r"Give its \.stc"):
        api.read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("make", "name", "written"),
    [(cortex, "a.label", "a-rh.label"), (cortex, "a.csv", "a.csv"), (lattice, "a.csv", "a.csv")],
)
def test_a_weighted_region_comes_back(make, name, written, tmp_path):
    sources = make()
    regions = api.region(sources, centre=RIGHT, smooth=True, name="=Hör, rechts")
    api.write(regions, tmp_path / name)
    assert [each.name for each in tmp_path.iterdir()] == [written]
    [found] = regions_on(api.read(tmp_path / written), sources).items
    assert found.name == "=Hör, rechts"
    np.testing.assert_array_equal(found.rows, regions.items[0].rows)
    np.testing.assert_allclose(found.weights, regions.items[0].weights, rtol=1e-6)


def test_labels_pass_to_and_from_mne(tmp_path):
    sources = cortex()
    parts = [api.region(sources, centre=each, radius=20).items[0] for each in (LEFT, RIGHT)]
    regions = api.Regions(sources, tuple(replace(each, name="ear") for each in parts))
    api.write(api.Regions(sources, regions.items[:1]), tmp_path / "ear.label")
    label = mne.read_label(tmp_path / "ear-lh.label")
    wanted = sources.vertices[0][parts[0].rows]
    np.testing.assert_array_equal(np.intersect1d(label.vertices, sources.vertices[0]), wanted)
    mne.Label(wanted, hemi="lh", values=-np.ones(len(wanted))).save(tmp_path / "theirs-lh.label")
    [found] = regions_on(api.read(tmp_path / "theirs-lh.label"), sources).items
    assert (found.name, set(found.weights)) == ("theirs-lh", {1})
    np.testing.assert_array_equal(found.rows, parts[0].rows)
    api.write(regions, tmp_path / "ears.annot")
    labels, _, names = nibabel.freesurfer.read_annot(tmp_path / "lh.ears.annot")
    np.testing.assert_array_equal(np.flatnonzero(labels == names.index(b"ear")), label.vertices)
    back = regions_on(api.read(tmp_path / "rh.ears.annot"), sources)
    assert back.names == ("ear-lh", "ear-rh")
    np.testing.assert_array_equal(back.items[1].rows, parts[1].rows)


def test_fsaverages_parcellation_suits_the_template_and_another_subjects_does_not(tmp_path):
    colours = np.array([[10, 20, 30, 0], [40, 50, 60, 0]])
    for name, count in [("fsaverage", 163_842), ("other", 9000)]:
        labels = np.arange(count) % 2
        nibabel.freesurfer.write_annot(tmp_path / f"lh.{name}.annot", labels, colours, ["a", "b"])
    odd = estimate_of(cortex(), np.concatenate(cortex().vertices)[:, None] % 2.0)
    found = api.region_waveforms(odd, tmp_path / "lh.fsaverage.annot")
    np.testing.assert_allclose(found.values, [[0], [1]])
    with pytest.raises(api.InputError, match="different cortices"):
        api.region_waveforms(odd, tmp_path / "lh.other.annot")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.label", "#\n1\n4 0 0 0 0\n", "which hemisphere"),
        ("lh.a.label", "#\n2\n4 0 0 0 0\n", "announces 2"),
        ("lh.a.label", "#\n1\n-1 0 0 0 0\n", "no vertices"),
        ("lh.a.label", "#\n1\n4 0 x\n", "FreeSurfer labels"),
        ("lh.a.annot", "text", "FreeSurfer labels"),
        ("a.csv", "region,hemisphere,vertex,weight\nA,lh,4,2\n", "line 2"),
        ("a.csv", "region,mri_x_mm\nA,4\n", "no column 'mri_y_mm'"),
    ],
)
def test_bad_files_are_refused(name, text, cause, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(api.FileError, match=cause):
        api.read(tmp_path / name)


@pytest.mark.slow
def test_the_seed_of_a_saved_matrix_asks_for_its_subject(tmp_path):
    sources = cortex()
    regions = cortical_parcels(sources)
    values = 1 - np.eye(len(regions.names))
    matrix = api.Connectivity("regions", regions.names, values, "wpli", (8, 13), regions)
    api.write(matrix, tmp_path / "a.npz")
    back, options = api.read(tmp_path / "a.npz"), {"seed": regions.names[0], "dpi": 50}
    with pytest.raises(api.InputError, match="Give as subject"):
        api.plot(back, **options)
    assert regions.names[0] in api.plot(back, subject=sources.anatomy, **options).get_suptitle()
