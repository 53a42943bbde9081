"""What the first page says of the findings. The patients are simulated by mne."""

import re

import numpy as np
import pytest

from tests.support import protocols
from tests.support.patients import SUBJECT, TRANS, _points
from tests.support.reports import (
    SPHERE,
    first_page,
    pages_of,
    sections_of,
    without_pictures,
)
from tests.support.simulate import saved
from tests.support.spikes import Focus, simulated_spikes
from workbench import api

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
OTHER = {"left": "right", "right": "left"}
SIGN = {"left": -1, "right": 1}
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]


@pytest.fixture
def study(tmp_path, monkeypatch):
    without_pictures(monkeypatch)
    with api.Study.create(tmp_path / "a.study") as made:
        yield made


def opened(study, raw, data=None):
    """With `data`, the run has the public subject's head points."""
    if data:
        with raw.info._unlock():
            raw.info["dig"] = _points(data)
    return study.run(api.read, saved(raw, study.folder.parent / f"{len(study.graph)}_raw.fif"))


def on_the_mri(study, run, data):
    subject = study.run(api.read, data / SUBJECT)
    study.run(api.coregister, run, subject, trans=data / TRANS, refine=False)


def accepted(study, item, *edits):
    return study.adjust(item, api.review_dipoles, edit=edits or ["accept all"])


def sides_in(text):
    return re.findall("left|right", text.lower())


def on(side, position, random):
    x, y, z = (np.abs(position[:1]).tolist() + list(position[1:])) + random.uniform(-3, 3, 3)
    return SIGN[side] * round(x), round(y), round(z)


@pytest.mark.parametrize("side", OTHER)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_hand_is_never_given_to_the_wrong_side(study, data, seed, side):
    """Mirrored patients share a seed. They have no head, the template, or an MRI."""
    place = on(side, protocols.HAND, np.random.default_rng(seed))
    run = opened(
        study,
        protocols.session_raw([(place, 21, 3, 40)], 20, seed=seed),
        data if seed % 3 else None,
    )
    if seed % 3 == 1:
        study.run(api.coregister, run, study.run(api.template_anatomy, run))
    elif seed % 3 == 2:
        on_the_mri(study, run, data)
    accepted(study, study.run(api.map_function, run, event=["1"], side=OTHER[side], sphere=SPHERE))
    [(number, what, where, sure)], said = first_page(study)
    assert (number, what) == ("1", f"Sensation of the {OTHER[side]} hand\nHand N20m")
    assert sides_in(where) == [side] and "Within" in sure and not sides_in(said)
    assert ("template" in where and "template" in said.lower()) or seed % 3 != 1
    assert [sides_in(title) for title in sections_of(study) if title[:2] == "1."] == [[side]]


@pytest.mark.slow
@pytest.mark.parametrize("side", OTHER)
@pytest.mark.parametrize("seed", range(2))
def test_language_is_never_given_to_the_wrong_side(study, data, seed, side):
    random = np.random.default_rng(seed)
    waves = [(on(side, protocols.WERNICKE, random), 400, 90, 30)]
    waves.append((on(OTHER[side], protocols.WERNICKE, random), 400, 90, 10))
    run = opened(study, protocols.session_raw(waves, 40, 1.0, 125, seed), data)
    on_the_mri(study, run, data)
    found = study.run(api.map_function, run, "language", ["1"], sphere=SPHERE)
    assert f"Language: Not reviewed. Stronger in the {side} hemisphere" in first_page(study)[1]
    accepted(study, found)
    rows, said = first_page(study)
    low, high = map(float, re.search(r"95% interval (\S+) to ([-+.\d]+)", said).groups())
    assert f"Language: Stronger in the {side} hemisphere" in said and low < high
    assert np.sign([low, high]).tolist() == [-SIGN[side]] * 2
    truth = ["left" if x < 0 else "right" for x in study.result(found).dipoles.position[:, 0]]
    assert [set(sides_in(row[2])) for row in rows] == [{each} for each in truth]
    titles = [title for title in sections_of(study) if re.match(r"\d\. ", title)]
    assert [sides_in(each) for each in titles] == [[each] for each in truth]


def bitemporal(study, side, seed):
    """Eight spikes on the `side`, four on the other, and one more on the `side` far from them."""
    random = np.random.default_rng(seed)
    main, minor = (
        Focus(tuple(np.divide(on(s, (55, 15, 50), random), 1e3))) for s in (side, OTHER[side])
    )
    stray = Focus((SIGN[side] * 0.03, -0.03, 0.09))
    foci = (main, main, minor) * 4 + (stray,)
    made = simulated_spikes(20, 13, foci, 10, seed=seed, together=False, heart=0, eyes=0, jumps=0)
    return opened(study, made.raw), made.peaks * 1e3


@pytest.mark.slow
@pytest.mark.parametrize("side", OTHER)
@pytest.mark.parametrize("seed", range(2))
def test_both_sides_of_the_spikes_are_told_whatever_is_accepted(study, seed, side):
    run, peaks = bitemporal(study, side, seed)
    spikes = study.run(api.mark_spikes, run, peaks, accepted=True)
    assert "13 accepted, and not located here" in first_page(study)[1]
    found = study.run(api.cluster_spikes, run, spikes, sphere=SPHERE)
    accepted(study, found, "accept 1")
    [(_, what, where, sure)], said = first_page(study)
    assert sides_in(what + where) == [side, side] and "8 spikes" in sure
    left, right = ((9, 1), (4, 0))[:: -SIGN[side]]
    assert f"{left[0]} on the left and {right[0]} on the right. In no cluster: 1 of" in said
    assert f"of them, {left[1]} on the left and {right[1]} on the right." in said
    passed_over = re.search(r"not among the accepted: (.*?), 4 spikes, not reviewed", said)[1]
    assert set(sides_in(passed_over)) == {OTHER[side]} and "candidates" not in said + sure


@pytest.mark.slow
def test_a_cluster_of_candidates_says_so_even_when_it_is_accepted(study):
    run, peaks = bitemporal(study, "left", 0)
    spikes = study.run(api.mark_spikes, run, peaks, accepted=False)
    accepted(study, study.run(api.cluster_spikes, run, spikes, sphere=SPHERE))
    rows, said = first_page(study)
    assert [row[3].splitlines()[0] for row in rows] == ["Of unreviewed candidates"] * 2
    assert "All are unreviewed candidates." in said


@pytest.mark.slow
def test_many_findings_keep_to_one_first_page_and_six_in_all(study, data, tmp_path):
    waves = [(protocols.HAND, 50, 60, 60), (protocols.mirrored(protocols.LIP), 350, 60, 60)]
    run = opened(study, protocols.session_raw(waves, 12, 0.8), data)
    on_the_mri(study, run, data)
    averages = study.run(api.average, run, ["1"], window=(-300, 500), baseline=(-300, -150))
    fits = [(0, 118, "Left"), (280, 418, "Right")] + [(2 * k, None, "Left") for k in range(12)]
    for time, until, channels in fits:
        fit = study.run(api.fit_dipole, averages, time, until, channels=[channels], sphere=SPHERE)
        accepted(study, fit)
    rows, _ = first_page(study)
    counts = {"left": 0, "right": 0}
    for _, what, where, _ in rows:
        counts[sides_in(where)[0]] += int(what.split()[0]) if "findings" in what else 1
    assert counts == {"left": 72, "right": 70} and len(rows) <= 12
    pages = pages_of(api.report(study, tmp_path / "a.pdf"))
    assert "The appendix lists each finding" in pages[0] and "Approved by" in pages[0]
    assert any("Interpretation" in each for each in pages[:6])
    in_appendix = " ".join(pages).partition("Appendix")[2]
    assert "142. Dipole" in in_appendix


def test_a_region_that_reaches_across_the_midline_says_so(study):
    run = opened(study, protocols.session_raw([((-4, 0, 95), 41, 5, 6)], 10))
    averages = study.run(api.average, run, ["1"], window=(-100, 100))
    dipole = study.result(study.run(api.fit_dipole, averages, 41, sphere=SPHERE))
    assert abs(dipole.position[0, 0]) < dipole.reach[0]
    assert "midline" in first_page(study)[0][0][2]
