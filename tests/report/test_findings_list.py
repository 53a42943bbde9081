"""One list of findings behind the table, the report and the navigator. The runs are simulated."""

import csv
import re

import numpy as np
import pydicom
import pytest
from scipy import ndimage

from tests.support.commands import refusal, run
from tests.support.patients import ONSETS, SFREQ, SPHERE, averaged, coregistered, random_study
from tests.support.reports import Page, text_of
from workbench import api
from workbench.report import figures

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 16))]


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def numbers_in(rows, *titles):
    return np.array([[float(row[title]) for title in titles] for row in rows])


@pytest.fixture
def overviews(monkeypatch):
    """The numbers and the places (mm) of the dots in the report's picture of all findings."""
    drawn, draw = [], figures.draw_surface

    def spy(figure, findings, head_to_mri, numbers, **options):
        heads = np.array([each.dipole.position[0] for each in findings])
        drawn.append((list(map(int, numbers)), head_to_mri.move(heads, "head") * 1e3))
        draw(figure, findings, head_to_mri=head_to_mri, numbers=numbers, **options)

    monkeypatch.setattr(figures, "draw_surface", spy)
    return drawn


def bright_voxels(folder):
    """The scanner's RAS (mm) of each marked voxel, and the slices' comments, read by pydicom."""
    images = [pydicom.dcmread(each) for each in sorted(folder.glob("MEG*"))]
    top, places = max(each.pixel_array.max() for each in images), []
    for image in images:
        along, down = np.reshape(image.ImageOrientationPatient, (2, 3))
        rows, columns = np.nonzero(image.pixel_array == top)
        steps = np.outer(rows * image.PixelSpacing[0], down) + np.outer(
            columns * image.PixelSpacing[1], along
        )
        places.append((np.array(image.ImagePositionPatient) + steps) * [-1, -1, 1])
    return np.vstack(places), "; ".join(str(each.get("ImageComments", "")) for each in images)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_export_has_each_finding_under_one_number_in_one_place(
    clinic, tmp_path, overviews, monkeypatch, seed
):
    expected = random_study(folder := tmp_path / "a.study", clinic, seed)
    titles = [(str(number), each.name) for number, each in enumerate(expected, start=1)]
    mri, scanner = (np.array([each[part] for each in expected]) for part in (1, 2))

    run("findings", folder, "-o", tmp_path / "list.csv")
    listed = [row for row in rows_of(tmp_path / "list.csv") if row["number"]]
    assert [(row["number"], row["name"]) for row in listed] == titles
    assert numbers_in(listed, "mri_x_mm", "mri_y_mm", "mri_z_mm") == pytest.approx(mri, abs=0.01)

    run("navigator", folder, "-o", tmp_path / "markers.csv")
    markers = rows_of(tmp_path / "markers.csv")
    assert [(row["marker"], row["name"]) for row in markers] == titles
    axes = (f"scanner_{axis}_mm" for axis in ("right", "anterior", "superior"))
    assert numbers_in(markers, *axes) == pytest.approx(scanner, abs=0.01)

    run("navigator", folder, "--diameter 1 -o", tmp_path / "series")
    voxels, comments = bright_voxels(tmp_path / "series")
    apart = np.linalg.norm(voxels[:, None] - scanner, axis=2)
    assert (
        max(apart.min(axis=0).max(), apart.min(axis=1).max()) <= 3 * np.sqrt(3) / 2
    )  # 3 mm voxels
    assert sorted(re.findall(r"(\d+): (Site \w+)", comments)) == sorted(titles)

    monkeypatch.setattr(figures, "draw_finding", lambda *_, **__: None)  # It takes a second each.
    text = text_of(api.report(folder, tmp_path / "report.html"))
    sheets = re.findall(r"(\d+)\. (Site \w+) Run .*?MRI x, y, z \(mm\) (\S+), (\S+), (\S+)", text)
    assert [each[:2] for each in sheets] == titles
    assert np.array([each[2:] for each in sheets], float) == pytest.approx(mri, abs=0.051)
    [(numbers, places)] = overviews
    assert numbers == list(range(1, len(expected) + 1)) and places == pytest.approx(mri)


@pytest.fixture
def study(clinic, tmp_path):
    with api.Study.create(tmp_path / "a.study") as made:
        coregistered(made, made.run(api.read, clinic.runs[0]), clinic)
        yield made


def accepted_fit(study, recording, **given):
    fit = study.run(api.fit_dipole, averaged(study, recording), 100, sphere=SPHERE, **given)
    return study.adjust(fit, api.review_dipoles, edit=["accept 1"])


def test_accepted_spike_dipoles_are_drawn_with_their_own_baseline(study, tmp_path):
    from workbench.report.parts.evidence import fitted_data

    recording = study.graph[1]
    study.run(api.mark_spikes, recording, (ONSETS[:2] + 25) / SFREQ * 1e3, accepted=True)
    [waiting] = study.findings
    assert (waiting.number, waiting.name, waiting.verdict) == (
        None,
        "2 accepted spikes",
        "to be fitted",
    )
    fit = study.run(api.fit_spikes, recording, sphere=SPHERE, noise="fixed")
    fit = study.adjust(fit, api.review_dipoles, edit=["accept 2"])
    second, first = study.findings
    assert (second.title, second.kind, second.side) == ("1. Spike at 1.300 s", "spike", "left")
    assert (first.number, first.verdict, first.run) == (None, "proposed", "run1_raw.fif")
    evoked = fitted_data(study.resolver, fit, second.dipole)
    assert evoked.baseline == pytest.approx((1.14, 1.24))
    measured = evoked.data[:306, evoked.sample_at(1.3)]
    assert np.corrcoef(measured, second.dipole.patterns[0, :306])[0, 1] > 0.9
    report = api.report(study, tmp_path / "a.html")
    assert "1. Spike at 1.300 s" in text_of(report) and "cannot be drawn" not in text_of(report)
    yellow = [(np.abs(each - [254, 233, 13]).sum(axis=2) < 40) for each in Page(report).pictures]
    assert max(ndimage.label(each)[1] for each in yellow) >= 6  # Four slices and two maps.


def test_verdicts_and_names_follow_their_dipoles_when_these_are_recomputed(study, clinic):
    recording, peaks = study.graph[1], (ONSETS[:4] + 25) / SFREQ * 1e3
    spikes = study.run(api.mark_spikes, recording, peaks, accepted=True)
    spikes = study.adjust(spikes, api.review_spikes)
    fit = study.run(api.fit_spikes, recording, sphere=SPHERE, noise="fixed")
    study.adjust(fit, api.review_dipoles, edit=["accept all", "reject 3", "name 4 Last"])
    study.revise(spikes, reject=peaks[:1], add=[5500], accept=[5500])
    study.recompute()
    assert [(each.title, each.verdict) for each in study.findings] == [
        ("1. Spike at 1.300 s", "accepted"),
        ("2. Last", "accepted"),
        ("Spike at 1.900 s", "rejected"),
        ("Spike at 5.500 s", "proposed"),
    ]
    study.remove(fit)
    review = accepted_fit(study, recording)
    fit = study.graph.original(review)
    study.revise(fit, time=104)
    assert study.findings[0].number == 1
    study.revise(fit, data=averaged(study, study.run(api.read, clinic.runs[1])))
    assert (study.findings[-1].side, study.findings[-1].verdict) == ("right", "proposed")


def test_a_finding_that_cannot_be_drawn_stops_the_exports(study, clinic, tmp_path):
    accepted_fit(study, study.graph[1])
    later = accepted_fit(study, study.run(api.read, clinic.later))
    for line in (["navigator", "a.csv"], ["report", "a.html"]):
        text = refusal(line[0], study.folder, "-o", tmp_path / line[1])
        assert re.search("Finding 2.*lies on no MRI. Coregister later_raw.fif", text)
        assert not (tmp_path / line[1]).exists()
    study.run(api.report_notes, leave_out=[later.number])
    assert [each.verdict for each in study.findings] == ["accepted", "left out"]
    assert "Left out of the report" in run("navigator", study.folder, "-o", tmp_path / "a.csv")[1]
    assert len(rows_of(tmp_path / "a.csv")) == 1
    study.adjust(study.graph[1], api.filter_recording, lowpass=40)
    assert "No stale finding is marked" in refusal(
        "navigator", study.folder, "-o", tmp_path / "b.csv"
    )


def test_the_navigators_series_names_the_patient_unless_it_is_deidentified(study, tmp_path):
    fit = accepted_fit(study, study.graph[1])
    study.rename(study.graph.original(fit), "Her sister Clara's idea")
    api.navigator(study, tmp_path / "named")
    api.navigator(study, tmp_path / "bare", deidentify=True)
    first = pydicom.dcmread(tmp_path / "named/MEG0001.dcm")
    assert (str(first.PatientName), first.PatientID, first.PatientBirthDate) == (
        "Müller^Ada",
        "417",
        "19610417",
    )
    named, bare = (
        b"".join(each.read_bytes() for each in (tmp_path / n).iterdir()) for n in ("named", "bare")
    )
    assert b"Clara" in named and not re.search(b"Clara|Ada|ller\\^|19610417", bare)
    assert "never written" in refusal(
        "navigator", study.folder, "--overwrite -o", study.graph[2].files[0]
    )
