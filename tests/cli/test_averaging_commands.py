import csv
from pathlib import Path

import mne
import numpy as np
import pytest


@pytest.fixture
def succeed(run, simulated_raw):
    def succeed(line, **paths):
        code, out, err = run(line, raw=simulated_raw, **paths)
        assert code == 0, err
        assert out.strip()

    return succeed


def table(name):
    return list(csv.DictReader(Path(name).read_text(encoding="utf-8").splitlines()))


def test_stored_categories(succeed, data):
    line = "average {data}/test_elekta_3ch_raw.fif --category all --baseline -50 0 -o x-ave.fif"
    succeed(line, data=data / "vectorview")
    path = data / "vectorview/test_elekta-ave.fif"
    vendors = mne.read_evokeds(path, baseline=(-0.05, 0), proj=False, verbose="error")
    for ours, vendor in zip(mne.read_evokeds("x-ave.fif", verbose="error"), vendors, strict=True):
        assert (ours.comment, ours.nave) == (vendor.comment, vendor.nave)
        difference = ours.data[:3] - vendor.get_data(ours.ch_names[:3])
        assert np.abs(difference * [[1e15], [1e13], [1e13]]).max() < 1


def test_arithmetic(succeed):
    succeed("average {raw} --event A=1 B=2 --window -50 200 --also median -o x-ave.fif")
    succeed("combine x-ave.fif --conditions A B --weights 1 -1 -o d-ave.fif")
    succeed("merge-runs x-ave.fif x-ave.fif -o m-ave.fif")
    succeed("resample x-ave.fif --sfreq 200 -o r-ave.fif")
    succeed("peaks x-ave.fif --condition A --channels mag --most 1 -o p.csv")
    first, difference, merged, slow = (
        mne.read_evokeds(f"{name}-ave.fif", 0, verbose="error") for name in "xdmr"
    )
    assert (first.nave, difference.comment, difference.nave) == (10, "A - B", 5)
    assert (merged.nave, slow.info["sfreq"]) == (20, 200)
    assert float(table("p.csv")[0]["time_ms"]) == pytest.approx(100, abs=6)


def test_the_table_of_rejections(succeed):
    succeed("rejections {raw} --window -400 100 -o x.csv")
    assert table("x.csv") == [
        {"condition": "1", "cause": "outside the recording", "rejected": "1", "of": "10"}
    ]


def test_noise(succeed):
    succeed("covariance {raw} --event 1 2 --baseline -90 0 -o x-cov.fif")
    succeed("spectrum {raw} --channels MEG0111 --segment 200 -o s.csv")
    succeed("suggest-bads {raw} -o b.csv")
    noise = mne.read_cov("x-cov.fif", verbose="error")
    assert np.median(np.sqrt(np.diag(noise.data))) == pytest.approx(5e-13, rel=0.05, abs=0)
    densities = [float(list(row.values())[1]) for row in table("s.csv")]
    assert np.median(densities) == pytest.approx(20 / np.sqrt(250), rel=0.1)
    assert Path("b.csv").read_text().startswith("channel,fault,reason")


def test_annotations_events_and_projections(succeed, data):
    succeed("annotate {raw} --add '1000 500 BAD move' -o x_raw.fif")
    succeed("annotations x_raw.fif -o a.csv")
    assert table("a.csv") == [{"onset": "1", "duration": "0.5", "description": "BAD move"}]
    succeed("events {raw} --edit 'drop 2' 'shift 20' -o x.eve")
    succeed("import-events {raw} --path x.eve --edit 'name 1 Tone' -o e.csv")
    assert [table("e.csv")[0][key] for key in ("sample", "trial_type")] == ["160", "Tone"]
    blinks = data / "vectorview/sample_audvis_eog-proj.fif"
    succeed("projections {raw} --add {blinks} -o p_raw.fif", blinks=blinks)
    assert mne.io.read_info("p_raw.fif", verbose="error")["projs"][0]["active"]
