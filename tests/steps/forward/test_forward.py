"""Forward models, their files and sensitivity maps, against mne."""

import shlex
from dataclasses import replace

import mne
import numpy as np
import pytest
from mne.minimum_norm import apply_inverse, make_inverse_operator

from tests.support import oracle, systems
from workbench import api
from workbench.cli import main
from workbench.core.anatomy.cortex.template import CAVEAT
from workbench.core.anatomy.mesh.distances import icosphere
from workbench.core.anatomy.source_spaces.placing import depths
from workbench.steps.forward.sources import OWN_CORTEX

pytestmark = [
    pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning"),
    pytest.mark.usefixtures("quiet_mne"),
]

RAW, TRANS = "vectorview/sample_audvis_raw.fif", "vectorview/sample_audvis_trunc-trans.fif"
BEM = "subjects/sample/bem/sample-1280-bem.fif"


@pytest.fixture(scope="module")
def info(data):
    info = mne.io.read_info(data / RAW, verbose="error")
    mne.channels.fix_mag_coil_types(info)
    return info


@pytest.fixture(scope="module", params=["cortex", "volume"])
def made(request, data, tmp_path_factory):
    """Our sources, our forward model of them, and the folder with the file of each."""
    folder = tmp_path_factory.mktemp(request.param)
    sources = api.source_space(data / "subjects/sample", request.param, 12)
    forward = api.forward(data / RAW, sources, data / TRANS, sphere=(0, 0, 40))
    api.write(sources, folder / "a-src.fif")
    api.write(forward, folder / "a-fwd.fif")
    return sources, forward, folder


def by_mne(data, info, sources, **options):
    conductor = mne.make_sphere_model(oracle.ORIGIN, 0.09)
    return mne.make_forward_solution(info, data / TRANS, sources, conductor, **options)


def test_the_file_holds_the_field_that_mne_computes(made, info, note_figure):
    _, forward, folder = made
    stored = mne.read_forward_solution(folder / "a-fwd.fif")
    assert len(stored.ch_names) == 306
    assert stored["info"]["bads"] == ["MEG 2443"]
    np.testing.assert_allclose(stored["source_rr"], forward.positions, atol=1e-7)
    np.testing.assert_allclose(stored["info"]["dev_head_t"]["trans"], info["dev_head_t"]["trans"])
    theirs = oracle.lead_field(info, stored["source_rr"])
    error = oracle.relative_error(stored["sol"]["data"].T.reshape(theirs.shape), theirs)
    note_figure("sphere forward file against mne", error)
    assert error < 1e-5


def test_sources_near_the_skull_are_left_out_and_counted(made, data):
    sources = made[0]
    forward = api.forward(data / RAW, sources, data / TRANS, margin=10)
    deep = depths(sources.anatomy.surface("inner_skull"), sources.positions) >= 0.01
    assert forward.left_out == (~deep).sum() > 0
    np.testing.assert_array_equal(forward.sources.positions, sources.positions[deep])


def test_mne_finds_the_auditory_response_with_the_file(made, data):
    _, forward, folder = made
    stored = mne.read_forward_solution(folder / "a-fwd.fif")
    evoked = mne.read_evokeds(data / "vectorview/left_auditory-ave.fif")[0].crop(0.08, 0.1)
    noise = mne.read_cov(data / "vectorview/sample_audvis-cov.fif")
    operator = make_inverse_operator(evoked.info, stored, noise)
    estimate = apply_inverse(evoked, operator)
    x, y, z = np.abs(forward.positions[estimate.data.max(axis=1).argmax()]) * 1e3
    assert x > 30 and y < 40 and 25 < z < 85
    if forward.sources.vertices:
        for ours, theirs in zip(forward.sources.vertices, estimate.vertices, strict=True):
            np.testing.assert_array_equal(ours, theirs)
        assert [part["id"] for part in stored["src"]] == [101, 102]
        fixed = mne.convert_forward_solution(stored, force_fixed=True)
        assert oracle.relative_error(forward.normal_gain(), fixed["sol"]["data"].T) < 1e-5
    else:
        image = estimate.mean().as_volume(operator["src"])
        voxel = np.unravel_index(image.get_fdata().argmax(), image.shape)
        peak = forward.sources.positions[estimate.data.mean(axis=1).argmax()]
        place = forward.sources.anatomy.to_scanner.move(peak, "mri") * 1e3
        np.testing.assert_allclose(image.affine[:3] @ [*voxel[:3], 1], place, atol=0.01)


def test_files_read_back(made):
    sources, forward, folder = made
    again = api.read(folder / "a-fwd.fif")
    np.testing.assert_array_equal(again.gain, forward.gain)
    assert again.channels == forward.channels
    api.write(again, folder / "b-fwd.fif.gz")
    for ours, read in [
        (sources, api.read(folder / "a-src.fif")),
        (forward.sources, again.sources),
        (forward.sources, api.read(folder / "b-fwd.fif.gz").sources),
    ]:
        np.testing.assert_allclose(read.positions, ours.positions, atol=1e-7)
        assert read.spacing == pytest.approx(ours.spacing, rel=0.02)
        assert read.anatomy.caveat == (f"{CAVEAT} {OWN_CORTEX}" if ours.vertices else "")
        if ours.vertices:
            np.testing.assert_allclose(read.normals, ours.normals, atol=1e-4)
            np.testing.assert_allclose(read.areas, ours.areas, rtol=1e-4)


def test_a_file_of_mne_is_read_with_its_eeg(made, data, info, tmp_path):
    sources, _, folder = made
    space = mne.read_source_spaces(folder / "a-src.fif")
    if not sources.vertices:
        space = mne.setup_volume_source_space(pos=20.0, bem=data / BEM)
    theirs = by_mne(data, info, space)
    assert "eeg" in theirs["info"].get_channel_types()
    theirs.save(tmp_path / "mne-fwd.fif")
    read = api.read(tmp_path / "mne-fwd.fif")
    assert read.channels == tuple(theirs.ch_names)
    np.testing.assert_allclose(read.positions, theirs["source_rr"], atol=1e-7)
    ours = api.forward(data / RAW, read.sources, data / TRANS, sphere=(0, 0, 40))
    assert oracle.relative_error(ours.gain, read.gain[..., :306]) < 1e-5
    mne.pick_types_forward(theirs, meg=False, eeg=True).save(tmp_path / "eeg-fwd.fif")
    alone = api.read(tmp_path / "eeg-fwd.fif")
    assert set(alone.sensors.kinds) == {"eeg"}
    np.testing.assert_array_equal(alone.gain, read.gain[..., 306:])
    np.testing.assert_allclose(alone.gain.reshape(-1, 60).T, theirs["sol"]["data"][306:], 1e-6)


def test_a_cortex_of_mne_is_read_free_and_fixed(data, info, tmp_path):
    space = mne.setup_source_space(
        "sample_ecog", "oct3", subjects_dir=data / "subjects", add_dist=False
    )
    free = by_mne(data, info, space, eeg=False)
    fixed = mne.convert_forward_solution(free, force_fixed=True)
    free.save(tmp_path / "free-fwd.fif")
    # mne saves the orientation that it first computed, so it is told that this was the fixed one.
    fixed.update(_orig_sol=fixed["sol"]["data"], _orig_source_ori=1, surf_ori=False)
    fixed.save(tmp_path / "fixed-fwd.fif")
    for name in ("free", "fixed"):
        read = api.read(tmp_path / f"{name}-fwd.fif")
        assert read.fixed == (name == "fixed")
        np.testing.assert_array_equal(read.sources.vertices[1], free["src"][1]["vertno"])
        np.testing.assert_allclose(read.normals, fixed["source_nn"], atol=1e-5)
        assert oracle.relative_error(read.normal_gain(), fixed["sol"]["data"].T) < 1e-5
    with pytest.raises(api.InputError, match="fixed orientations"):
        api.sensitivity(read)


def test_ctf_fields_are_compensated_as_the_data_are(data, tmp_path):
    raw = systems.read_with_mne(data, "CTF").apply_gradient_compensation(3)
    raw.save(tmp_path / "ctf_raw.fif")
    skull = replace(icosphere(3), xyz=icosphere(3).xyz * 0.06 + oracle.ORIGIN)
    ball = api.Anatomy("ball", surfaces={"inner_skull": skull})
    same = api.Transform("head", "mri", np.eye(4))
    forward = api.forward(
        tmp_path / "ctf_raw.fif", ball, same, (0, 0, 40), kind="volume", spacing=25
    )
    theirs = oracle.lead_field(raw.info, forward.positions)
    assert oracle.relative_error(forward.gain, theirs) < 1e-4
    api.write(forward, tmp_path / "ctf-fwd.fif")
    assert api.read(tmp_path / "ctf-fwd.fif").grade == 3


@pytest.mark.parametrize("kind", ["grad", "mag"])
def test_sensitivity_is_that_of_mne(made, data, info, kind, note_figure):
    _, forward, folder = made
    stored = mne.read_forward_solution(folder / "a-fwd.fif")
    heart = data / "vectorview/sample_audvis_ecg-proj.fif"
    modes = {"free": "free", "normal": "fixed", "lost": "dampening"}
    for measure in modes if forward.sources.vertices else ["free"]:
        ours = api.sensitivity(forward, kind, measure, heart)
        theirs = mne.sensitivity_map(stored, mne.read_proj(heart), kind, modes[measure], "bads")
        error = np.abs(ours.values - theirs.data[:, 0]).max()
        note_figure(f"sensitivity {measure} against mne", error)
        assert error < 1e-4


def test_a_source_whose_field_is_projected_out_is_wholly_lost(made):
    forward = made[1]
    mags = forward.sensors.of_kind("mag")
    names = forward.sensors.names_of(mags)
    patterns = np.linalg.svd(forward.gain[40][:, mags], full_matrices=False)[2][:2]
    projections = api.Projections((api.Projection("own", names, patterns),))
    lost = api.sensitivity(forward, "mag", "lost", projections).values
    assert lost[40] > 0.999
    assert np.median(lost) < 0.3
    with pytest.raises(api.InputError, match="No projection acts"):
        api.sensitivity(forward, "grad", "lost", projections)


def test_a_study_keeps_every_result(data, tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        recording = study.run(api.read, data / RAW)
        subject = study.run(api.read, data / "subjects/sample")
        placed = study.run(api.coregister, recording, subject, trans=data / TRANS, refine=False)
        sources = study.run(api.source_space, subject, spacing=15)
        forward = study.run(api.forward, recording, sources, placed)
        seen = study.run(api.sensitivity, forward)
        morphed = study.run(api.morph, seen)
        before = [api.info(study.result(each)) for each in (sources, forward, seen, morphed)]
        gain = study.result(forward).gain
    with api.Study.open(tmp_path / "a.study") as study:
        assert [
            api.info(study.result(each)) for each in (sources, forward, seen, morphed)
        ] == before
        np.testing.assert_array_equal(study.result(forward).gain, gain)
    assert all(CAVEAT in facts["caveat"] for facts in before)


def test_the_commands_lead_from_a_subject_to_a_morphed_map(
    data, info, tmp_path, monkeypatch, capsys, note_figure
):
    monkeypatch.chdir(tmp_path)
    paths = {"raw": RAW, "trans": TRANS, "bem": BEM, "subject": "subjects/sample"}
    paths = {name: data / path for name, path in paths.items()}
    for line in [
        "forward {raw} --subject {subject} --trans {trans} --bem {bem} --spacing 20 -o a-fwd.fif",
        "sensitivity a-fwd.fif --measure normal -o seen.stc",
        "morph seen-lh.stc --subject {subject} -o morphed.stc",
    ]:
        assert main([word.format(**paths) for word in shlex.split(line)]) == 0
        assert CAVEAT in capsys.readouterr().err
    stored = mne.read_forward_solution("a-fwd.fif")
    bem = mne.make_bem_solution(mne.read_bem_surfaces(paths["bem"]))
    theirs = mne.make_forward_solution(info, paths["trans"], stored["src"], bem, eeg=False)
    error = oracle.relative_error(stored["sol"]["data"], theirs["sol"]["data"])
    note_figure("BEM forward file against mne", error)
    assert error < 0.005
    seen, morphed = map(mne.read_source_estimate, ("seen", "morphed"))
    np.testing.assert_allclose(morphed.rh_data[seen.vertices[1]], seen.rh_data, atol=1e-4)


def test_refusals_name_their_cause(made, data, tmp_path):
    sources, forward, _ = made
    lifted = forward.head_to_mri.matrix.copy()
    lifted[2, 3] -= 0.07
    for arguments, cause in [
        ((data / RAW, sources), "Give trans"),
        ((data / RAW, None, data / TRANS), "needs subject"),
        ((data / RAW, sources, api.Transform("head", "mri", lifted)), "inside the inner skull"),
        ((data / "vectorview/141027_cropped_90Hz_raw.fif", sources, data / TRANS), "head position"),
    ]:
        with pytest.raises(api.InputError, match=cause):
            api.forward(*arguments)
    if not sources.vertices:
        seen = api.sensitivity(forward)
        for refused in (
            lambda: api.write(seen, tmp_path / "a.gii"),
            lambda: api.sensitivity(forward, measure="normal"),
        ):
            with pytest.raises(api.InputError, match="lattice"):
                refused()
        assert not list(tmp_path.iterdir())
        api.write(seen, tmp_path / "a.csv")
        np.testing.assert_allclose(api.read(tmp_path / "a.csv").values, seen.values, rtol=1e-8)
