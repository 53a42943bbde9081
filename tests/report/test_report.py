import hashlib
import json
import re
import subprocess
import sys

import mne
import nibabel
import numpy as np
import pytest
from PIL import Image

from tests.support.commands import run
from tests.support.reports import (
    PLANTED,
    SPHERE,
    Page,
    fitted_study,
    planted_recording,
    poppler,
    text_of,
)
from tests.support.simulate import SOURCE
from workbench import api
from workbench.cli import main
from workbench.report import template
from workbench.report.contents import Contents
from workbench.report.document import Document, drawn
from workbench.report.fonts import fonts_for
from workbench.report.layout import as_pdf
from workbench.report.parts import log
from workbench.report.parts.entries import entries_of
from workbench.report.privacy import Privacy
from workbench.report.template import Template

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
both_formats = pytest.mark.parametrize("ending", [".pdf", ".html"])


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return planted_recording(tmp_path_factory.mktemp("Zarbeth"))


@pytest.fixture
def study(recording, tmp_path):
    with fitted_study(tmp_path / "Quillon.study", recording) as made:
        yield made


@pytest.fixture
def red(tmp_path):
    Image.new("RGB", (300, 120), "red").save(tmp_path / "red.png")
    return tmp_path / "red.png"


def item(study, kind):
    return study.graph.holding(kind)[0]


def accept(study, *edits):
    study.adjust(item(study, api.Dipoles), api.review_dipoles, edit=["accept 1", *edits])


def written(study, ending=".html", **options):
    return api.report(study, study.folder.parent / f"report{ending}", overwrite=True, **options)


def entries(study):
    contents = Contents(study)
    return entries_of(contents, Privacy(contents, None))


@both_formats
def test_a_report_says_who_what_and_how(study, ending):
    accept(study, "name 1 Hand area")
    study.run(api.report_notes, "My own reading.")
    text = text_of(written(study, ending))
    for expected in (
        *("Quillon Zarbeth", "HX-40417", "1961-07-23", "2019-03-14", "My own reading."),
        *(
            "1. Hand area",
            "Channels marked bad",
            "Touch 10 0",
            "window -100 to 200 ms",
            "signature",
        ),
        *(f"MEG Workbench {api.__version__}", "not a certified medical device"),
        *(warning for each in study.graph for warning in each.warnings),
    ):
        assert expected in text
    assert "Not reviewed" not in text
    position = re.search(r"1 Hand area 100.0 (\S+) (\S+) (\S+)", text).groups()
    assert np.linalg.norm(np.array(position, float) - SOURCE * 1e3) < 2


def test_only_accepted_dipoles_are_findings(study):
    assert "Not reviewed: nobody has accepted this fit" in text_of(written(study))
    averages = item(study, api.Averages)
    series = study.run(api.fit_dipole, averages, 96, until=100, sphere=SPHERE)
    study.adjust(series, api.review_dipoles, edit=["reject 1", "accept 2"])
    assert [(each.item.sources, each.row) for each in entries(study)] == [((series.number,), 1)]
    assert "not shown: 1 rejected and 2 not reviewed" in text_of(written(study))


def test_a_long_series_is_listed_whole_and_drawn_once(study):
    series = study.run(api.fit_dipole, item(study, api.Averages), 80, until=120, sphere=SPHERE)
    study.adjust(series, api.review_dipoles, edit=["accept all"])
    [drawn] = [each for each in entries(study) if each.finding]
    assert len(entries(study)) == len(drawn.finding.members) == 21
    assert drawn.dipole.g[0] == study.result(series).g.max()


@pytest.mark.parametrize(("kind", "time"), [(api.Averages, 100), (api.Recording, 1000)])
def test_the_measured_field_is_the_one_that_was_fitted(study, kind, time):
    baseline = (time - 190, time - 110)
    fit = study.run(
        api.fit_dipole, item(study, kind), time, sphere=SPHERE, baseline=baseline, bad=["MEG 0113"]
    )
    dipole, evoked, *_ = entries(study)[-1].finding
    rows = [evoked.sensors.names.index(name) for name in dipole.channels]
    noise = np.where(np.array(evoked.sensors.kinds)[rows] == "grad", 5e-13, 20e-15)
    measured = evoked.data[rows, evoked.sample_at(time / 1e3)] / noise
    residual = measured - dipole.patterns[0, rows] * dipole.amplitude[0] / noise
    goodness = 1 - (residual**2).sum() / (measured**2).sum()
    assert goodness == pytest.approx(study.result(fit).g[0], abs=1e-6)
    assert evoked.sensors.bads == ("MEG 0113",)


@both_formats
def test_names_in_any_script_print_and_markup_stays_text(study, ending):
    markup = '<script>alert(1)</script> #panic("x") *b* $x^2$ {{ 7*7 }} &amp;'
    names = ["山田太郎", "김철수", "Иванов", "Παππάς", "Nguyễn", "สมชาย"]
    accept(study, "name 1 <i>$\\frac$")
    study.run(api.report_notes, markup, patient=" ".join(names))
    path = written(study, ending)
    text = text_of(path)
    assert markup in text and "1. <i>$\\frac$" in text
    assert [name for name in names if name not in text] == []
    if ending == ".pdf":
        fonts = poppler("pdffonts", path)
        assert "NotoSansCJK" in fonts and "NotoSansThai" in fonts
    else:
        page = Page(path)
        assert not {"script", "i", "link"} & page.tags
        assert page.addresses and all(each.startswith("data:") for each in page.addresses)


def test_a_letter_that_no_font_has_stops_the_report():
    unassigned = "\u0378"
    with pytest.raises(api.InputError, match=r"U\+0378.*Install a font"):
        as_pdf(Document({"running": f"Ann{unassigned}"}), Template.load(None))
    with pytest.raises(api.InputError, match=r"U\+0378"):
        drawn(lambda figure: figure.suptitle(unassigned), 1, str)


@pytest.mark.filterwarnings("error:Glyph")
def test_any_text_of_a_figure_finds_its_font():
    def picture(name):
        return drawn(lambda figure: figure.suptitle(name), 0.3, str)

    assert picture("山田") != picture("太郎")
    assert fonts_for("\u200d\ufe00\U000e0100\n") == []  # They only shape the letter before.


def test_pages_are_numbered_filled_and_within_their_margins(study, tmp_path):
    accept(study, "name 1 " + "W" * 150)
    study.run(api.report_notes, "A long paragraph. " * 400 + "ä" * 400, patient="Ж" * 120)
    path = written(study, ".pdf")
    poppler("pdftoppm", "-r", "50", "-gray", "-png", path, tmp_path / "page")
    pages, text = sorted(tmp_path.glob("page*.png")), text_of(path)
    assert len(pages) >= 3
    for number, page in enumerate(pages, start=1):
        ink = np.asarray(Image.open(page).convert("L")) < 200
        assert f"Page {number} of {len(pages)}" in text
        assert ink[45:-45].any() and not ink[:, :28].any() and not ink[:, -28:].any()


@both_formats
def test_a_deidentified_report_holds_nothing_planted(study, ending, red):
    accept(study, "name 1 Zarbeth's hand", "note 1 Ask Ferrowick")
    study.rename(item(study, api.Averages), "Run of Ferrowick")
    study.run(api.report_notes, "Ferrowick saw it.", title="For Ferrowick")
    study.run(api.pin_view, red, "Quillon on 23.7.1961")
    secrets = (*PLANTED, "Ferrowick")
    assert all(each in text_of(written(study, ending)) for each in secrets)
    path = written(study, ending, deidentify=True)
    # Base64 and compressed streams hold any short word by chance.
    content = re.sub(rb"base64,[^\"]*", b"", path.read_bytes()).lower()
    for secret in (*secrets, "1961-07-23", "19610723", str(study.folder.parent)):
        assert secret.lower() not in text_of(path).lower()
        if len(secret) > 4:
            codings = ("utf-8", "utf-16-be", "utf-16-le")
            assert not any(secret.lower().encode(each) in content for each in codings)
    assert b"creationdate" not in content and b"createdate" not in content
    neutral = api.free_text(study)["Zarbeth's hand"]
    assert "Views withheld" in text_of(path) and f"1. {neutral}" in text_of(path)


def test_only_the_text_that_is_kept_stays(study):
    accept(study, "name 1 Pinkie", "note 1 Ask Ferrowick")
    assert run("free-text", study.folder)[0].split().count("Pinkie") == 1
    api.keep_text(study, ["Pinkie"])
    text = text_of(written(study, deidentify=True))
    assert "1. Pinkie" in text and "Ferrowick" not in text
    assert "[removed]" not in text


def test_a_view_that_is_called_anonymous_stays(study, red):
    study.run(api.pin_view, red, "Zarbeth's traces", anonymous=True)
    path = written(study, deidentify=True)
    assert (Page(path).pictures[-1] == (255, 0, 0)).all()
    assert api.free_text(study)["Zarbeth's traces"] in text_of(path)


def test_stale_results_are_refused_until_recomputed_or_left_out(study, tmp_path):
    accept(study, "name 1 Hand area")
    study.revise(item(study, api.Averages), window=(-100, 180))
    with pytest.raises(api.StudyError, match=r"stale results: “Dipole at 100 ms.*Recompute"):
        written(study)
    assert not list(tmp_path.glob("report*"))
    text = text_of(written(study, leave_out_stale=True))
    assert "Hand area" not in text and "Left out of this report: [3] Dipole at 100 ms" in text
    study.run(api.report_notes, leave_out=[3])
    assert "Hand area" not in text_of(written(study))
    study.undo()
    study.recompute()
    assert "1. Hand area" in text_of(written(study))


def test_a_pinned_view_goes_stale_with_what_it_shows(study, red):
    fit = item(study, api.Dipoles)
    study.run(api.pin_view, red, "The fit", shows=[fit.key])
    accept(study)
    assert Contents(study).stale == []
    study.revise(fit, time=90)
    with pytest.raises(api.StudyError, match="Pinned: The fit"):
        written(study)


def test_a_finalised_report_outlives_changes_and_tampering_shows(study):
    accept(study)
    path = written(study, ".pdf", finalise=True)
    study.undo()
    api.finalise_report(study)
    study.close()
    with api.Study.open(study.folder) as reopened:
        first, second = api.final_reports(reopened)
        assert first.read(reopened) == path.read_bytes() != second.read(reopened)
        assert first.sha256 == hashlib.sha256(path.read_bytes()).hexdigest()
        assert "Final report 1" in text_of(path)
        with pytest.raises(api.FileError, match="kept for finalised"):
            api.report(reopened, first.path(reopened), overwrite=True)
        first.path(reopened).chmod(0o644)
        first.path(reopened).write_bytes(path.read_bytes() + b" ")
        with pytest.raises(api.StudyError, match="has changed"):
            first.read(reopened)


def test_the_site_sets_its_name_logo_sections_and_layout(study, red):
    template.save_site(site="Ward <7>")
    template.save_logo(red)
    folder = template.copy_for_editing()
    settings = json.loads((folder / "site.json").read_text()) | {"sections": ["software"]}
    (folder / "site.json").write_text(json.dumps(settings))
    with (folder / "report.typ").open("a") as layout:
        layout.write("\nOur own last line")
    path = written(study)
    assert (Page(path).pictures[0] == (255, 0, 0)).all()
    text = text_of(written(study, ".pdf"))
    assert all(each in text for each in ("Ward <7>", "Our own last line", "Warnings"))
    assert "Data quality" not in text


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("site.json", "{", "cannot be read as the report's settings"),
        ("site.json", '{"site": 3}', "must be text"),
        ("site.json", '{"sections": ["fun"]}', "Unknown section"),
        ("report.typ", "#oops", "report.typ has a fault"),
        ("report.html", "{{ oops }}", "report.html has a fault"),
        ("logo.png", "words", "cannot be read as a picture"),
    ],
)
def test_a_faulty_template_is_named(study, tmp_path, name, content, cause):
    (folder := tmp_path / "template").mkdir()
    (folder / name).write_text(content)
    with pytest.raises(api.WorkbenchError, match=cause):
        written(study, ".html" if "html" in name else ".pdf", template=folder, leave_out=[3])


@pytest.mark.slow
def test_tables_join_on_request_and_plugins_by_themselves(study):
    table = study.run(api.dipole_table, item(study, api.Dipoles))
    study.run("track-dipoles", item(study, api.Averages), sphere=SPHERE)
    before = text_of(written(study))
    assert f"Dipole table [{table.number}]" not in before
    assert re.search(r"Plugin tracking [\d.]+, revision [0-9a-f]{12}", before)
    study.run(api.report_notes, include=[table.number])
    assert f"Dipole table [{table.number}]" in text_of(written(study))


def test_a_fit_is_drawn_only_on_the_head_of_its_own_sitting(data, tmp_path):
    with api.Study.create(tmp_path / "study") as study:
        own = study.run(api.read, data / "vectorview/left_auditory-ave.fif")
        other = study.run(api.read, data / "vectorview/141027_cropped_90Hz_raw.fif")
        subject = study.run(api.read, data / "subjects/sample")
        trans = data / "vectorview/sample_audvis_trunc-trans.fif"
        fit = study.run(api.fit_dipole, own, 90, channels=["Right"], baseline=(-200, 0))
        study.run(api.coregister, other, subject, trans=trans, refine=False, shift=(9, 0, 0))
        assert study.context(fit).placing is None
        study.run(api.coregister, own, subject, trans=trans, refine=False)
        study.run(api.coregister, other, subject, trans=trans, refine=False, shift=(7, 0, 0))
        expected = mne.transforms.apply_trans(
            mne.transforms._ensure_trans(mne.read_trans(trans), "head", "mri"),
            study.result(fit).position[0],
        )
        text = text_of(written(study))
    printed = re.search(r"MRI x, y, z \(mm\) (\S+), (\S+), (\S+)", text).groups()
    np.testing.assert_allclose(np.array(printed, float), expected * 1e3, atol=0.051)
    assert expected[0] > 0.04 and re.search(r"Region near right [a-z ]+ \(.{0,10}template\)", text)


def test_a_lesion_gives_each_finding_its_distance(data, tmp_path):
    subject = data / "subjects/sample"
    t1 = nibabel.load(subject / "mri/T1.mgz")
    indices = np.moveaxis(np.indices(t1.shape), 0, -1)
    xyz = nibabel.affines.apply_affine(t1.header.get_vox2ras_tkr(), indices)
    centre, radius = np.array([25, -10, 45]), 14
    ball = np.linalg.norm(xyz - centre, axis=-1) < radius
    nibabel.save(nibabel.Nifti1Image(ball.astype(np.uint8), t1.affine), tmp_path / "lesion.nii")
    with api.Study.create(tmp_path / "study") as study:
        averages = study.run(api.read, data / "vectorview/left_auditory-ave.fif")
        anatomy = study.run(api.read, subject)
        trans = data / "vectorview/sample_audvis_trunc-trans.fif"
        study.run(api.coregister, averages, anatomy, trans=trans, refine=False)
        study.run(api.import_lesion, anatomy, tmp_path / "lesion.nii")
        study.run(api.fit_dipole, averages, 90, channels=["Right"], baseline=(-200, 0))
        text = text_of(written(study, deidentify=True))
    position = np.array(re.search(r"MRI x, y, z \(mm\) (\S+), (\S+), (\S+)", text).groups(), float)
    distance = int(re.search(r"To lesion (\d+) ± \d+ mm", text)[1])
    assert re.search(rf"From the lesion .*? {distance} ± \d+ mm .*Acquisition", text)
    expected, voxel = np.linalg.norm(position - centre) - radius, float(t1.header.get_zooms()[0])
    assert expected - voxel / 2 - 1 < distance <= expected + voxel / 2  # It is rounded down.


def test_notes_and_pictures_have_commands(red, tmp_path):
    assert main(["report-notes", "--text", "Größe", "-o", str(tmp_path / "a.txt")]) == 0
    assert (tmp_path / "a.txt").read_text(encoding="utf-8") == "Größe\n"
    assert main(["pin-view", str(red), "-o", str(tmp_path / "a.png")]) == 0
    assert Image.open(tmp_path / "a.png").getpixel((5, 5)) == (255, 0, 0, 255)


def test_a_result_of_another_version_is_named_among_the_warnings(study, monkeypatch):
    fit = item(study, api.Dipoles)

    def said(*leave_out):
        contents = Contents(study, leave_out)
        return str(log.warnings(contents, Privacy(contents, None), []))

    assert "another version" not in said()
    monkeypatch.setattr(api.STEPS[fit.step], "version", fit.version + 1)
    assert f"[{fit.number}] {fit.label}: Made by another version of {fit.step}" in said()
    assert "another version" not in said(fit.number)


@pytest.mark.slow
def test_the_command_needs_no_display_and_refuses_in_one_line(study, tmp_path, capsys):
    study.close()
    code = (
        "import sys; from workbench.cli import main; code = main(sys.argv[1:]);"
        "sys.exit(code or any(name in sys.modules for name in ('PySide6', 'vtkmodules')))"
    )
    command = ["report", str(study.folder), "-o", str(tmp_path / "a.pdf")]
    subprocess.run([sys.executable, "-c", code, *command, "--finalise"], check=True)
    assert main(["report", str(study.folder), "--verify"]) == 0
    assert hashlib.sha256((tmp_path / "a.pdf").read_bytes()).hexdigest() in capsys.readouterr().out
    for arguments, cause in [
        (command, "exists already"),
        ([*command[:3], str(tmp_path / "a.doc")], "must end in"),
        ([*command, "--overwrite", "--leave-out", "99"], "no result number 99"),
        (["report", str(tmp_path), "-o", str(tmp_path / "b.pdf")], "is not a study"),
    ]:
        assert main(arguments) == 2
        [line] = capsys.readouterr().err.splitlines()
        assert cause in line
