"""Maps, peaks, contrasts, morphs and averages of source estimates."""

import csv
import shlex
from dataclasses import replace

import numpy as np
import pytest

from tests.support.estimates import blob, cortex, estimate_of, lattice, nearest, noise
from workbench import api
from workbench.cli import main
from workbench.core.anatomy.frames import MNI305_TO_MNI152
from workbench.io.anatomy.template import template

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")


def two_sources(sources):
    rows = [nearest(sources, (x, -20, 8)) for x in (-40, 40)]
    values = np.zeros((len(sources), 12))
    values[:, 7], values[:, 10] = 30 * blob(sources, rows[0]), -20 * blob(sources, rows[1])
    return estimate_of(sources, values), rows


def shifted(source, target, millimetres):
    matrix = np.eye(4)
    matrix[:3, 3] = np.array(millimetres) / 1e3
    return api.Transform(source, target, matrix)


@pytest.mark.parametrize("make", [cortex, lambda: lattice(template())])
def test_peaks_have_their_times_values_and_coordinates(make):
    estimate, rows = two_sources(sources := make())
    estimate = replace(estimate, head_to_mri=shifted("head", "mri", (1, 2, -40)))
    peaks = api.source_peaks(estimate, threshold=5)
    assert peaks.column("source") == rows
    assert peaks.column("place")[0] == "Near left insula (template)"
    assert peaks.column("place")[1].startswith("Near right ")
    assert peaks.column("time_ms") == [4, 10]
    np.testing.assert_allclose(peaks.column("value_nAm"), [30, -20])
    mri = sources.positions[rows] * 1e3
    mni = mri @ MNI305_TO_MNI152[:3, :3].T + MNI305_TO_MNI152[:3, 3] * 1e3
    for frame, wanted in [("mri", mri), ("mni", mni), ("head", mri - (1, 2, -40))]:
        found = [peaks.column(f"{frame}_{axis}_mm") for axis in "xyz"]
        np.testing.assert_allclose(found, wanted.T, atol=0.051)
    assert api.source_peaks(estimate, 10, most=1).column("source") == rows[1:]
    assert api.source_peaks(api.source_map(estimate), most=1).column("source") == rows[:1]
    assert not api.source_peaks(estimate, 0).rows


def test_a_map_sums_up_a_span():
    estimate = noise(lattice())
    values = estimate.read()[:, 5:9] * 1e9
    for measure, wanted in [("mean", values.mean(1)), ("rms", np.sqrt((values**2).mean(1)))]:
        np.testing.assert_allclose(api.source_map(estimate, 0, 6, measure).values, wanted)
    largest = api.source_map(estimate, 0, 6, "max")
    np.testing.assert_allclose(np.abs(largest.values), np.abs(values).max(1))
    assert (largest.title, largest.unit) == ("MNE, max from 0 to 6 ms", "nAm")


def test_a_contrast_pairs_equal_times():
    first = noise(lattice(), condition="Tone")
    second = noise(lattice(), seed=1, start=-0.004, condition="Click")
    with pytest.warns(api.WorkbenchWarning, match="different times"):
        found = api.contrast(first, second)
    assert (found.title, found.n_samples) == ("MNE, Tone \u2212 Click", 9)
    np.testing.assert_allclose(found.at(0.002), first.at(0.002) - second.at(0.002))
    sizes = api.contrast(first, second, magnitudes=True)
    np.testing.assert_allclose(sizes.at(0), np.abs(first.at(0)) - np.abs(second.at(0)))
    assert sizes.comparison
    assert not found.comparison
    maps = api.contrast(first.map_at(0), second.map_at(0))
    np.testing.assert_allclose(maps.values, found.at(0) * 1e9)
    for other, cause in [
        (replace(second, unit=""), "units differ"),
        (replace(second, sfreq=600.0), "rates differ"),
        (replace(second, start=1.0), "share no time"),
        (replace(second, signed=False), "Choose magnitudes"),
        (noise(lattice(spacing=0.008)), "different sources"),
        (second.map_at(0), "do not mix"),
    ]:
        with pytest.raises(api.InputError, match=cause):
            api.contrast(first, other)


def test_an_estimate_morphs_as_its_maps_do():
    estimate = noise(cortex())
    morphed = api.morph(estimate, spacing=10, smooth=2)
    wanted = api.morph(estimate.map_at(0), spacing=10, smooth=2).values
    np.testing.assert_allclose(morphed.at(0) * 1e9, wanted)
    np.testing.assert_allclose(morphed.read(2, 5, [900, 3]), morphed.read()[[900, 3], 2:5])


def test_a_lattice_morphs_by_mni_coordinates():
    box = lattice(api.Anatomy("box", to_mni=shifted("mri", "mni", (3, -12, 5))))
    mni = box.anatomy.to_mni.move(box.positions, "mri")
    morphed = api.morph(estimate_of(box, mni))
    wanted = template().to_mni.move(morphed.sources.positions, "mri")
    inside = ((wanted > mni.min(axis=0)) & (wanted < mni.max(axis=0))).all(axis=1)
    assert inside.sum() > 500
    np.testing.assert_allclose(morphed.read()[inside] * 1e9, wanted[inside], atol=1e-9)
    assert not morphed.read()[wanted[:, 2] < mni[:, 2].min() - 0.01].any()
    with pytest.raises(api.InputError, match="box has none"):
        api.morph(noise(lattice()))


@pytest.mark.slow
def test_subjects_are_averaged_on_the_template(data):
    own = api.source_space(data / "subjects/sample_ecog", spacing=10)
    sides = [
        np.repeat([1.0, 0], list(map(len, each.vertices)))[:, None] for each in (own, cortex())
    ]
    estimates = [estimate_of(own, sides[0] * [1, 2]), estimate_of(cortex(), sides[1] * [3, 6])]
    mean = api.average_sources(estimates)
    np.testing.assert_allclose(mean.read() * 1e9, np.repeat([[2, 4], [0, 0]], 10242, axis=0))
    assert mean.sources.positions[:10242, 0].mean() < -0.02
    assert not mean.signed
    with pytest.raises(api.InputError, match="at least two"):
        api.average_sources(estimates[:1])


@pytest.mark.slow
def test_a_study_keeps_every_result(data, tmp_path):
    subject = data / "subjects/sample_ecog"
    sources = api.source_space(subject, spacing=15)
    for seed in (0, 1):
        api.write(noise(sources, seed=seed), tmp_path / f"{seed}.stc")

    def state(result):
        return api.info(result), result.read().tolist() if hasattr(result, "read") else None

    with api.Study.create(tmp_path / "a.study") as study:
        first, second = (study.run(api.read, tmp_path / f"{seed}-lh.stc") for seed in (0, 1))
        head = study.run(api.read, subject)
        difference = study.run(api.contrast, first, second)
        mean = study.run(api.average_sources, [first, difference])
        morphed = study.run(api.morph, mean, subject=head, spacing=20)
        regions = study.run(api.region, morphed, centre=(-50, -20, 8), radius=30)
        items = [difference, mean, morphed, regions]
        items += [study.run(step, morphed) for step in (api.source_map, api.source_peaks)]
        items.append(study.run(api.region_waveforms, morphed, [regions]))
        before = [state(study.result(each)) for each in items]
    with api.Study.open(tmp_path / "a.study") as study:
        assert [state(study.result(each)) for each in items] == before


@pytest.mark.slow
def test_the_commands_work_on_files(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    subject = data / "subjects/sample_ecog"
    sources = api.source_space(subject, spacing=15)
    row = int(api.region(sources, ["precentral-rh"]).items[0].rows[2])
    values = np.zeros((len(sources), 8))
    values[row, 6] = 4
    api.write(estimate_of(sources, values * 3), "a.stc")
    api.write(estimate_of(sources, values), "b.stc")

    def run(line):
        return main([word.format(subject) for word in shlex.split(line)])

    for line in [
        "contrast a-lh.stc --second b-rh.stc -o c.stc",
        "average-sources a-lh.stc c-lh.stc -o d.stc",
        "region d-lh.stc --subject {} --labels precentral -o motor.annot",
        "region-waveforms d-lh.stc --regions lh.motor.annot --mode sum -o waves.csv",
        "source-peaks d-lh.stc --subject {} -o peaks.csv",
        "source-map d-lh.stc --time 2 -o map.csv",
    ]:
        assert run(line) == 0, capsys.readouterr().err
    assert "Right precentral gyrus" in capsys.readouterr().out
    waves = list(csv.DictReader((tmp_path / "waves.csv").read_text().splitlines()))
    assert float(waves[6]["time_ms"]) == 2
    assert float(waves[6]["precentral-rh"]) == pytest.approx(10e-9)
    assert api.read("map.csv").values.argmax() == row
    for line, cause in [
        ("contrast a-lh.stc --second b-lh.stc -o c.stc", "c-lh.stc exists already"),
        ("contrast a-lh.stc --second b-rh.stc -o b.stc --overwrite", "is an input"),
        ("contrast a-lh.stc --second b-lh.stc -o c.txt", "must end in"),
        ("source-peaks a-lh.stc", "Give the subject or forward"),
        ("read a-lh.stc -o a.gii", "needs the cortex's surfaces"),
    ]:
        assert run(line) == 2
        assert cause in capsys.readouterr().err
