"""The five parts, the user's fields, sites' templates, and finalising. The data are simulated."""

import json
import shutil
from pathlib import Path
from typing import Annotated

import pydicom
import pytest

from tests.support.commands import refusal, run
from tests.support.reports import (
    SPHERE,
    fitted_study,
    pages_of,
    planted_recording,
    sections_of,
    text_of,
    without_pictures,
)
from tests.support.simulate import evoked_raw, saved
from workbench import api
from workbench.report.template import Template

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
OLD = Path(__file__).parents[1] / "fixtures" / "report_template_1"
FIELDS = {
    "question": "Is Ferrowick's hand near?",
    "history": "Aura since Lammas.",
    "medication": "Zonisamide nightly.",
    "state": "Dozing fitfully.",
    "eeg_findings": "Wickets galore.",
    "impression": "Operable, methinks.",
    "text": "Phoned Ulverston.",
}


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return planted_recording(tmp_path_factory.mktemp("files"))


@pytest.fixture
def study(recording, tmp_path, monkeypatch):
    without_pictures(monkeypatch)
    with fitted_study(tmp_path / "a.study", recording) as made:
        made.adjust(made.graph[3], api.review_dipoles, edit=["accept 1", "name 1 Hand area"])
        yield made


def words(blocks):
    return " ".join(each.get("text", "") for each in blocks)


def in_order(text, *expected):
    for each in expected:
        assert each in text
        text = text.partition(each)[2]


def test_each_field_stands_in_its_part_and_the_signatures_follow_the_impression(study, tmp_path):
    study.run(api.report_notes, **FIELDS)
    f = FIELDS
    first = "Zarbeth", f["question"], f["impression"], "Analysed by", "Approved by", "Hand area"
    rest = (
        *("Identification and history", f["history"], f["medication"], "Acquisition", f["state"]),
        *("Methods of analysis", "MEG and EEG findings", f["eeg_findings"], "1. Hand area"),
        *("Interpretation", f["impression"], f["text"], "Appendix", "Log of the steps", "numpy"),
    )
    for ending in ("pdf", "html"):
        text = text_of(api.report(study, tmp_path / f"a.{ending}"))
        in_order(text, *first, *rest)
        assert text.count("Approved by") == 1
    in_order(pages_of(tmp_path / "a.pdf")[0], *first)


@pytest.mark.slow
def test_no_field_passes_deidentifying_unless_it_is_kept(study, tmp_path):
    notes = study.run(api.report_notes, **FIELDS)
    text = text_of(api.report(study, tmp_path / "a.html", True, keep_text=[FIELDS["state"]]))
    assert [name for name, each in FIELDS.items() if each.split()[-1] in text] == ["state"]
    assert "[removed]" not in text
    for name, hides, count in (("named.txt", False, 7), ("bare.txt", True, 0)):
        api.write(study.result(notes), tmp_path / name, deidentify=hides)
        assert sum(each in (tmp_path / name).read_text() for each in FIELDS.values()) == count


def test_long_texts_leave_the_findings_on_the_first_page(study, tmp_path):
    long = "One sentence of many. " * 400
    study.run(api.report_notes, question=f"{long} Which?", impression=f"{long} That one.")
    pages = pages_of(api.report(study, tmp_path / "a.pdf"))
    in_order(pages[0], "Zarbeth", "Hand area", "Left side", "Referral question")
    [signed] = [each for each in pages if "Approved by" in each]
    in_order(signed, "That one.", "Approved by")
    assert " ".join(pages).count("That one.") == 1


def test_an_older_studys_comments_stand_where_the_impression_would(study):
    study.run(api.report_notes, "My reading.")
    sections = sections_of(study)
    assert list(sections)[:3] == ["Patient", "Comments", "Findings"]
    assert words(sections["Comments"]) == "My reading."


@pytest.mark.parametrize(
    ("fonts", "sections"),
    [
        ('("Noto Sans", "Noto Sans CJK JP")', None),
        pytest.param(
            "report.fonts", ["summary", "patient", "text", "methods"], marks=pytest.mark.slow
        ),
        pytest.param("report.fonts", ["summary", "software"], marks=pytest.mark.slow),
    ],
)
def test_a_template_that_a_site_edited_before_loses_no_field(study, tmp_path, fonts, sections):
    """The layout of release 1, and the one after it, which differs in its fonts alone."""
    folder = shutil.copytree(OLD, tmp_path / "site")
    settings = json.loads((OLD / "site.json").read_text()) | {"signatures": ["Our chief"]}
    (folder / "site.json").write_text(
        json.dumps(settings | ({"sections": sections} if sections else {}))
    )
    layout = (OLD / "report.typ").read_text().replace('("Noto Sans", "Noto Sans CJK JP")', fonts)
    (folder / "report.typ").write_text(f"{layout}\nOur own line")
    page = (OLD / "report.html").read_text()
    (folder / "report.html").write_text(page.replace("</body>", "Our own line</body>"))
    study.run(api.report_notes, **FIELDS)
    has_comments = "text" in (sections or ["text"])
    for ending in ("pdf", "html"):
        text = text_of(api.report(study, tmp_path / f"a.{ending}", template=folder))
        expected = [each for name, each in FIELDS.items() if name != "text" or has_comments]
        expected += ["Our own line", "Our chief", "Hand area", "Left side", "Draft"]
        assert [each for each in expected if each not in text] == []
        assert ("window -100 to 200 ms" in text) == ("methods" in (sections or ["methods"]))


def test_a_sites_own_order_stays(tmp_path):
    def order(*sections):
        (tmp_path / "site.json").write_text(json.dumps({"sections": sections}))
        return " ".join(Template.load(tmp_path).settings["sections"])

    assert order("patient", "summary", "text", "methods", "findings", "software") == (
        "patient summary text history acquisition methods findings interpretation log software"
    )
    assert order("summary", "history", "methods") == "summary history methods"


def test_methods_tell_of_what_the_findings_rest_on_and_of_nothing_else(study):
    before = set(api.STEPS)

    @api.step("Own magic", menu="")
    def own_magic(
        averages: api.Averages, size: Annotated[int, api.Param("How much.")] = 1
    ) -> api.Averages:
        """Polish the averages by our own method. Return them."""
        api.warn("The polish was thin.")
        api.note("The usual cloth was used.")
        return averages

    try:
        study.run(api.resample, study.graph[2], 250)
        polished = study.run(own_magic, study.graph[2])
        fit = study.run(api.fit_dipole, polished, 100, sphere=SPHERE, noise="fixed")
        study.adjust(fit, api.review_dipoles, edit=["accept 1"])
        sections = sections_of(study)
    finally:
        for name in set(api.STEPS) - before:
            del api.STEPS[name]
    text = words(sections["Methods of analysis"])
    in_order(
        text,
        "Trials were averaged from -100 to 200 ms",
        "For finding 2, the step “Own magic” was used to polish the averages by our own method.",
        "For finding 1, the fits used MEG, with the head model “sphere",
        "noise model “scatter of the trials”",
        "For finding 2, the fits",
        "fixed, 5 fT/cm and 20 fT",
    )
    assert "esampl" not in text and "Resample" in str(sections["Log of the steps"])
    assert "For finding 2: The polish was thin." in words(sections["MEG and EEG findings"])
    assert "Warnings: Finding 2: " in words(sections["Findings"])
    assert "cloth" not in words(sections["Findings"]) + words(sections["MEG and EEG findings"])
    in_order(str(sections["Warnings"]), "polish was thin", "Notes on what", "usual cloth")


@pytest.fixture
def unnamed(tmp_path, monkeypatch):
    without_pictures(monkeypatch)
    with fitted_study(tmp_path / "b.study", saved(evoked_raw(), tmp_path / "b_raw.fif")) as made:
        yield made


def test_without_a_name_and_an_id_a_report_stays_a_draft(unnamed, tmp_path):
    text = text_of(api.report(unnamed, tmp_path / "draft.html"))
    assert "A draft: it cannot be finalised without the patient's name and ID." in text
    for given, lacking in (({}, "name and ID"), ({"patient": "Ann", "patient_id": " "}, "ID")):
        unnamed.run(api.report_notes, **given)
        with pytest.raises(api.StudyError, match=f"without the patient's {lacking}\\."):
            api.report(unnamed, tmp_path / "final.pdf", finalise=True)
    assert not (api.final_reports(unnamed) or (tmp_path / "final.pdf").exists())


@pytest.mark.slow
def test_a_deidentified_report_is_finalised_without_them(unnamed, tmp_path):
    final = api.finalise_report(unnamed, deidentify=True)
    assert "Final report 1, de-identified" in text_of(final.path(unnamed))
    saved = pydicom.dcmread(api.save_final_report(unnamed, tmp_path / "a.dcm"))
    assert saved.PatientIdentityRemoved == "YES"


@pytest.mark.slow
def test_the_final_pdf_is_saved_as_a_dicom_document_of_its_patient(study, tmp_path):
    folder = study.folder
    study.close()
    assert "Only a final report" in refusal("report", folder, "-o", tmp_path / "a.dcm")
    assert "Finalise one first" in refusal("report", folder, "--final -o", tmp_path / "a.dcm")
    run("report", folder, "--finalise -o", tmp_path / "a.dcm")
    run("report", folder, "--final 1 -o", tmp_path / "b.dcm")
    pdf = (folder / "reports/report-1.pdf").read_bytes()
    first, second = (pydicom.dcmread(tmp_path / name) for name in ("a.dcm", "b.dcm"))
    for each in (first, second):
        assert each.EncapsulatedDocument[: len(pdf)] == pdf
        assert (str(each.PatientName), each.PatientID) == ("Zarbeth^Quillon", "HX-40417")
    assert first.StudyInstanceUID == second.StudyInstanceUID
    for options, cause in (
        ("--final 2", "no final report 2"),
        ("--final --deidentify", "as it is"),
    ):
        assert cause in refusal("report", folder, options, "-o", tmp_path / "c.pdf")
    with api.Study.open(folder) as again:
        again.run(api.report_notes, patient_id="Another")
        with pytest.raises(api.StudyError, match="filed under another"):
            api.save_final_report(again, tmp_path / "c.dcm")
        assert api.save_final_report(again, tmp_path / "c.pdf").read_bytes() == pdf
