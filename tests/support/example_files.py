"""The files that the manual's examples name: short pieces of the demo's simulated patient.

Each is made when an example first names it, and then shared.
"""

import shutil
from dataclasses import replace
from functools import cache

import mne
import nibabel
import numpy as np

from tests.support import cohort, eeg_files, moving_head, mri, oracle, simulate
from tests.support.seizures import sphere_seizure
from tests.support.simulate import recording_of
from workbench import api, places
from workbench.api import testing
from workbench.core.data import ArraySource
from workbench.demo import language, patient
from workbench.demo.mri import write_mri

_MAKERS = {}
_CHANGED_BY_EXAMPLES = ("patient.study", "results")


def _makes(*names):
    def register(maker):
        _MAKERS.update(dict.fromkeys(names, maker))
        return maker

    return register


def _writes(name):
    """For a function that returns the file's content."""
    return lambda maker: _makes(name)(lambda files, path: api.write(maker(files), path))


class ExampleFiles:
    def __init__(self, folder):
        self._folder = folder

    def __getitem__(self, name):
        if not (path := self._folder / name).exists():
            with api.collecting_warnings():
                _MAKERS[name](self, path)
        return path

    def provide(self, word, folder):
        """Put into `folder` the file that `word` names or lies in, if it is one of ours."""
        name = word.partition("/")[0]
        if name not in _MAKERS or (folder / name).exists():
            return
        if name in _CHANGED_BY_EXAMPLES:
            shutil.copytree(self[name], folder / name)
            return
        for each in {name, name.replace("-lh.stc", "-rh.stc")}:
            (folder / each).symlink_to(self[name].with_name(each))


def _piece(recording, seconds, every):
    """Its start, with `every` sample kept."""
    rows = np.arange(len(recording.sensors))
    samples = recording.source.read(0, round(seconds * recording.sfreq), rows)[:, ::every]
    source, rate = ArraySource(samples), recording.sfreq / every
    return replace(recording, sfreq=rate, n_samples=samples.shape[1], source=source)


_session = cache(patient.simulate_patient)
_writes("run_raw.fif")(lambda _: api.mark_bad(_piece(_session(), 20, 3), [patient.BAD_CHANNEL]))
_writes("sef_raw.fif")(lambda _: _piece(_session(), 20, 1))
_writes("words_raw.fif")(lambda _: _piece(language.simulate_language(), 20, 3))
_writes("grip_raw.fif")(lambda _: _piece(_session(), 30, 3))
_writes("rest_raw.fif")(lambda _: _piece(patient.simulate_rest(), 20, 3))
_writes("ictal_raw.fif")(lambda _: recording_of(sphere_seizure()))
_writes("room_raw.fif")(lambda _: testing.recording((), (1,) * 4, sfreq=200))


def _average(files, event):
    return api.average(files["run_raw.fif"], event, (-200, 300))


_writes("tone-ave.fif")(lambda files: _average(files, "Tone=1"))
_writes("run2-ave.fif")(lambda files: _average(files, "Nerve=2"))
_writes("noise-cov.fif")(lambda files: api.noise_covariance(files["run_raw.fif"]))


@cache
def _head(files):
    subject = api.template_anatomy(files["tone-ave.fif"])
    return subject, api.coregister(files["tone-ave.fif"], subject)


@_makes("subjects")
def _subjects(files, path):
    path.mkdir()
    api.write(_head(files)[0], path / "s01")


_writes("s01-trans.fif")(lambda files: _head(files)[1])


@_writes("cortex-fwd.fif")
def _forward(files):
    return api.forward(files["tone-ave.fif"], trans=_head(files)[1], spacing=20)


def _image(files, average):
    return api.image(files[average], files["cortex-fwd.fif"], span=(70, 130))


_writes("tone-lh.stc")(lambda files: _image(files, "tone-ave.fif"))
_writes("click-lh.stc")(lambda files: _image(files, "run2-ave.fif"))
_writes("s02-lh.stc")(
    lambda files: api.morph(files["click-lh.stc"], subject=files["subjects"] / "s01")
)


def _dipole(place):
    return lambda files: api.fit_dipole(files["run2-ave.fif"], time=35, position=place)


for _name, _place in {"si.dip": patient.SI, "sii.dip": patient.SII, "hand.dip": patient.SI}.items():
    _writes(_name)(_dipole(_place))
_writes("tone.bdip")(lambda files: api.fit_dipole(files["tone-ave.fif"], time=90, channels="Left"))


@_makes("si-lh.label", "sii-lh.label")
def _label(files, path):
    centre = (-40, -25, 55) if path.name == "si-lh.label" else (-50, -20, 20)
    subject = files["subjects"] / "s01"
    api.write(api.region(files["cortex-fwd.fif"], subject=subject, centre=centre, radius=25), path)


@_makes("t-map.nii.gz")
def _t_map(_files, path):
    values = np.zeros((20, 20, 20), np.float32)
    values[:8] = 5
    nibabel.save(
        nibabel.Nifti1Image(values, nibabel.affines.from_matvec(10 * np.eye(3), [-95] * 3)), path
    )


@_makes("log.csv")
def _behaviour(files, path):
    trials = np.sum(api.find_events(files["run_raw.fif"]).codes == 1)
    path.write_text("level,hit\n" + "".join(f"{k % 3},{k % 2}\n" for k in range(trials)))


_makes("marks.csv")(lambda _, path: path.write_text("onset\n2.5\n7.25\n"))


@_makes("moving_raw.fif")
def _moving(_files, path):
    info = moving_head.coil_info()
    simulate.saved(moving_head.moving_raw(info, moving_head.path(info, 1, step=0.5), 1), path)


@_makes("run.pos")
def _positions(files, path):
    info = mne.io.read_info(files["run_raw.fif"], verbose="error")
    mne.chpi.write_head_pos(
        path, moving_head.mne_positions(moving_head.path(info, 20, 0.005, 2, 10))
    )


@_makes("phantom_raw.fif")
def _phantom(_files, path):
    info = simulate.helmet_info(200.0, STI101="stim")
    positions, orientations = mne.dipole.get_phantom_dipoles("vectorview")
    lead = oracle.lead_field(simulate.helmet_info(), positions[:2], origin=np.zeros(3))
    samples = np.zeros((307, 300))
    for number, field in enumerate(np.einsum("ni,nic->nc", 5e-7 * orientations[:2], lead), 1):
        samples[306, 100 * number], samples[:306, 100 * number + 8] = number, field
    simulate.saved(mne.io.RawArray(samples, info, verbose="error"), path)


@_makes("dicoms")
def _dicoms(_files, path):
    voxels = np.random.default_rng(0).integers(0, 200, (16, 16, 16))
    mri.write_dicom(path, voxels, np.diag([10.0, 10, 10, 1]), number=5)


@_makes("T1.nii.gz", "angiogram.nii.gz")
def _scans(_files, path):
    made = write_mri(path.with_name("scans"), patient.LESION)
    nibabel.save(nibabel.load(made.t1), path.with_name("T1.nii.gz"))
    nibabel.save(nibabel.load(made.angiogram), path.with_name("angiogram.nii.gz"))


_writes("patient")(lambda files: api.segment(files["T1.nii.gz"]))
_writes("patient-trans.fif")(lambda files: api.coregister(files["tone-ave.fif"], files["patient"]))


@_makes("t1-dicom")
def _t1_series(files, path):
    t1 = nibabel.load(files["T1.nii.gz"])
    mri.write_dicom(path, t1.get_fdata().clip(0), t1.affine)


@_makes("drawn.nii.gz")
def _mask(files, path):
    t1 = nibabel.load(files["T1.nii.gz"])
    mask = np.zeros(t1.shape, np.uint8)
    mask[50:60, 100:110, 120:130] = 1
    nibabel.save(nibabel.Nifti1Image(mask, t1.affine), path)


_makes("recipe.toml")(lambda _, path: shutil.copy(places.resource("recipes", "dipoles.toml"), path))
_makes("sub-02_raw.fif")(lambda _, path: simulate.saved(cohort.subject_raw(2), path))
_makes("bids_root")(lambda _, path: cohort.write_bids(path, 1))


@_makes("data")
def _folder_of_subjects(_files, path):
    for number in (7, 8):
        (folder := path / f"sub-{number:02}").mkdir(parents=True)
        raw = simulate.saved(cohort.subject_raw(number), folder / "run1_raw.fif")
        api.write(api.find_events(raw), folder / "run1_raw-events.tsv")


@_makes("patient.study")
def _study(files, path):
    with api.Study.create(path) as study:
        averages = study.run(api.average, study.run(api.read, files["run_raw.fif"]), ["Tone=1"])
        study.run(api.fit_dipole, averages, time=100, channels="Left-temporal")


@_makes("results")
def _batch(_files, path):
    text = places.resource("recipes", "cohort.toml").read_text("utf-8")
    text = text.replace('"Stimulus=1"', '"left=1", "right=2"')
    text, _, image = text.partition("[steps.dipoles]")[0].partition("[steps.dspm]")
    text += "".join(f'[steps.{side}]{image}condition = "{side}"\n' for side in cohort.EVENTS)
    recipe = path.with_name("cohort.toml")
    recipe.write_text(text.replace("spacing = 7", "spacing = 20"), "utf-8")
    outcomes = api.run_batch(recipe, cohort.write_files(path.with_name("cohort"), 3), path)
    assert [each.cause for each in outcomes if each.state != "done"] == []


_makes("clinic.edf")(lambda _, path: eeg_files.write_clinic_edf(path))
_makes("electrodes.sfp")(lambda _, path: path.write_text(eeg_files.as_lines(eeg_files.cap())))
