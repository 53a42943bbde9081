"""What the report says of spikes, and of findings beside the central sulcus. All are simulated."""

import re

import numpy as np
import pytest

from tests.support.own_cortex import StandIns
from tests.support.patients import ONSETS, SFREQ, SPHERE, averaged, coregistered
from tests.support.pictures import structure
from tests.support.reports import Page, text_of
from workbench import api
from workbench.core.anatomy.appearance import STRUCTURES
from workbench.core.data.symbols import SYMBOLS
from workbench.report.figures import spikes as figures
from workbench.report.parts.single_spikes import grouped

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
PEAKS = (ONSETS + 25) / SFREQ * 1e3
# Machado, Oliveira and Fernandes (2009): protanopia, deuteranopia and tritanopia, in linear RGB.
EYES = [
    np.eye(3),
    [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
]


@pytest.mark.parametrize("eye", EYES)
def test_the_colours_stay_apart_in_colour_blindness(eye):
    from matplotlib.colors import to_rgba_array
    from scipy.spatial.distance import pdist
    from skimage.color import rgb2lab

    colours = to_rgba_array([*(e.colour for e in SYMBOLS.values()), *STRUCTURES.values()])[:, :3]
    seen = (colours**2.2 @ np.transpose(eye)).clip(0, 1) ** (1 / 2.2)
    assert pdist(rgb2lab(seen)).min() > 12
    assert len({each.shape for each in SYMBOLS.values()}) == len(SYMBOLS)


@pytest.mark.parametrize("seed", range(5))
def test_single_spikes_are_each_in_one_group_of_one_side(seed):
    random = np.random.default_rng(seed)
    foci = np.repeat([[-0.05, 0, 0.04], [0.05, 0, 0.04]], [120, 50], axis=0)
    places = np.vstack(
        [foci + random.normal(0, 0.003, foci.shape), random.normal(0, 0.03, (30, 3))]
    )
    spikes = api.Dipoles.of(np.arange(200.0), places, random.normal([0, 9, 0], 1, (200, 3)))
    groups = grouped(spikes)
    assert sorted(np.concatenate([rows for rows, _ in groups])) == list(range(200))
    assert len(groups) <= 9 and all(len(set(map(spikes.side, rows))) == 1 for rows, _ in groups)
    assert set(range(120)) <= set(groups[0][0]) and set(range(120, 170)) <= set(groups[1][0])


@pytest.fixture
def marked(clinic, tmp_path):
    """Two runs of 8 s: the first has 6 spikes on the left, and the second 4 on the right."""
    with api.Study.create(tmp_path / "a.study") as study:
        runs = [study.run(api.read, each) for each in clinic.runs]
        coregistered(study, runs[0], clinic)
        lists = [
            study.run(api.mark_spikes, run, PEAKS[1 : 1 + count], accepted=True)
            for run, count in zip(runs, (6, 4), strict=True)
        ]
        study.run(api.join_spikes, lists)
        yield study


@pytest.fixture
def typicals(monkeypatch):
    seen, draw = [], figures.draw_cluster

    def spy(figure, finding, spike, **options):
        seen.append(spike)
        draw(figure, finding, spike, **options)

    monkeypatch.setattr(figures, "draw_cluster", spy)
    return seen


def reported(study, step, *edits, **given):
    fit = study.run(step, study.graph[1], sphere=SPHERE, noise="fixed", **given)
    study.adjust(fit, api.review_dipoles, edit=edits)
    return text_of(api.report(study, study.folder.parent / "a.html", overwrite=True))


@pytest.mark.slow
@pytest.mark.parametrize(("step", "labels"), [("cluster-spikes", "12"), ("fit-spikes", "ab")])
def test_clusters_and_single_spikes_are_summed_up_alike(marked, typicals, step, labels):
    text = reported(marked, step, "accept all")
    assert re.search(rf"{labels[0]}\. Left [a-z ]*spikes 6 \(22.5\) 60 [\d.]+ 6 \(45\) 0 ", text)
    assert re.search(rf"{labels[1]}\. Right [a-z ]*spikes 4 \(15\) 40 [\d.]+ 0 4 \(30\) ", text)
    assert re.findall(r"A typical spike is shown, at \S+ s of run (\d)", text) == ["1", "2"]
    assert "All spike dipoles" in text and "Spike at" not in text
    for spike, side in zip(typicals, ("Left MEG", "Right MEG"), strict=True):
        evoked, traces = spike.finding.evoked, spike.traces
        assert max(traces["MEG"], key=lambda each: np.abs(each.data).max()).title == side
        assert list(traces) == ["MEG", "ECG"] and evoked.trials == 1
        at = evoked.data[:306, evoked.sample_at(spike.finding.dipole.time[0])]
        assert np.corrcoef(at, spike.finding.dipole.patterns[0, :306])[0, 1] > 0.9


@pytest.mark.slow
def test_spikes_outside_the_accepted_clusters_are_still_counted(marked):
    text = reported(marked, "cluster-spikes", "accept 1")
    assert re.search(r"Right [a-z ]*spikes \(not reviewed\) 4 \(15\)", text)
    marked.remove(marked.graph.holding(api.Findings)[0])
    text = reported(marked, "cluster-spikes", min_spikes=7)
    assert re.search(r"In no cluster, left[a-z ]* 6 \(22.5\) 60", text)
    assert "All spike dipoles" in text and "typical spike" not in text


@pytest.mark.slow
def test_a_sensory_finding_stands_beside_the_patients_own_sulcus(
    clinic, data, tmp_path, monkeypatch
):
    steps = StandIns(data, monkeypatch)
    with api.Study.create(tmp_path / "a.study") as study:
        run, head = study.run(api.read, clinic.later), study.run(api.read, steps.t1)
        head = study.run(api.segment, head)
        study.run(api.coregister, run, head, trans=clinic.trans, refine=False)
        fit = study.run(api.fit_dipole, averaged(study, run), 100, sphere=SPHERE)
        edits = ["accept 1", "group 1 Somatosensory"]
        fit = study.adjust(fit, api.review_dipoles, edit=edits)
        [finding] = study.findings
        assert (finding.colour, finding.shape) == (SYMBOLS["somatosensory"].colour, "square")
        assert "central sulcus" not in text_of(api.report(study, tmp_path / "without.html"))

        study.run("cortex", head)
        study.revise(fit, edit=[*edits, "colour 1 #aa00ff"])
        [finding] = study.findings
        lesion = structure("lesion", study.result(head), finding.position, 0.008)
        monkeypatch.setattr(api.grow_lesion, "function", lambda *_, **__: lesion)
        study.run(api.grow_lesion, head, (0, 0, 0))
        path = api.report(study, tmp_path / "with.html")
    text = text_of(path)
    assert "The central sulcus is unsure where it is dotted" in text and "No. 1 lies" in text
    assert re.search(r"Region left [a-z ]+ \(unsure\)", text)
    chosen = [(np.abs(e - [170, 0, 255]).sum(axis=2) < 30).any() for e in Page(path).pictures]
    assert sum(chosen) == 3  # Page 1, the sulcus and the sheet.
