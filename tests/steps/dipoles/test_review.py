import csv
from dataclasses import replace

import mne
import numpy as np
import pytest

from workbench import api
from workbench.cli import main
from workbench.io.presets import save_preset


@pytest.fixture
def auditory(data):
    return data / "vectorview" / "left_auditory-ave.fif"


@pytest.fixture
def sequence(data):
    return api.read(data / "xfit" / "sequential.dip")


def test_criteria_judge_first_and_edits_overrule_them(sequence):
    edits = ["reject 2", "accept 1", "name 2 =Odd, one", "colour all #102030", "group 3 SI"]
    reviews = api.review_dipoles(sequence, edits, ["g >= 41", "Q<20"]).reviews
    # In the file g is 27.3, 46.4, 43.7, 41.0, 37.3 and 32.5%.
    assert [each.verdict[0] for each in reviews] == list("araarr")
    assert (reviews[1].name, reviews[2].group, reviews[5].colour) == ("=Odd, one", "SI", "#102030")
    assert api.review_dipoles(sequence, edits).pick([2, 1]).reviews[1].name == "=Odd, one"


def test_a_value_at_the_limit_meets_no_strict_rule(sequence):
    dipoles = replace(sequence, channels=tuple("abcdefghij"))
    rules = [f"channels {relation} 10" for relation in (">", ">=", "<", "<=")]
    said = [api.dipole_table(dipoles, criteria=[rule]).column("criteria")[0] for rule in rules]
    assert said == ["channels 10 <= 10", "met", "channels 10 >= 10", "met"]


def test_a_preset_can_be_edited_and_an_unknown_value_meets_nothing(sequence):
    assert api.dipole_table(sequence).column("criteria")[0] == "g 27.3 < 70 %; channels unknown"
    save_preset("criteria", "Usual", ["g >= 30"])
    assert api.dipole_table(sequence).column("criteria")[:2] == ["g 27.3 < 30 %", "met"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"edit": ["accept 7"]}, "numbered 1 to 6"),
        ({"edit": ["approve 1"]}, "not understood"),
        ({"edit": ["colour 1 red"]}, "not like #"),
        ({"criteria": ["gof > 3"]}, "not understood"),
        ({"criteria": ["Lax"]}, "Unknown preset"),
    ],
)
def test_mistakes_are_named(sequence, options, cause):
    with pytest.raises(api.InputError, match=cause):
        api.review_dipoles(sequence, **options)


def test_an_acceptance_lapses_when_a_refit_moves_the_dipole(auditory, tmp_path):
    with api.Study.create(tmp_path / "s") as study:
        fit = study.run(api.fit_dipole, auditory, 90, channels="Right")
        x, y, z = study.result(fit).position[0] * 1e3
        review = study.adjust(
            fit, api.review_dipoles, edit=[f"accept 1 at {x} {y} {z}", "name 1 A"]
        )
        assert study.result(review).reviews[0].verdict == "accepted"
        study.revise(fit, channels="Left")
        [after] = study.result(review).reviews
        assert (after.verdict, after.name) == ("", "A")
        assert "has moved" in study.graph[review].warnings[0]


def test_the_table_has_mnes_mri_and_mni_coordinates(data, tmp_path):
    dipoles, trans = (
        data / "xfit" / "sequential.dip",
        data / "vectorview" / "sample_audvis_trunc-trans.fif",
    )
    options = [
        "--subject",
        data / "subjects" / "sample",
        "--trans",
        trans,
        "-o",
        tmp_path / "t.csv",
    ]
    assert main(list(map(str, ["dipole-table", dipoles, *options]))) == 0
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    head = api.read(dipoles).position
    where = {
        "subject": "sample",
        "mri_head_t": mne.read_trans(trans),
        "subjects_dir": data / "subjects",
    }

    def ours(frame):
        return np.array([[float(row[f"{frame}_{axis}_mm"]) for axis in "xyz"] for row in rows])

    np.testing.assert_allclose(ours("mri"), mne.head_to_mri(head, **where), atol=1e-3)
    # mne gives MNI305, which lies within 3 mm of MNI152.
    assert np.linalg.norm(ours("mni") - mne.head_to_mni(head, **where), axis=1).max() < 3
