import numpy as np
import pytest

from tests.support import simulate
from workbench import api

SFREQ = 600.614990234375


@pytest.mark.parametrize("name", ["spikes.tsv", "spikes.csv"])
def test_a_table_gives_back_every_sample_score_verdict_and_feature(tmp_path, name):
    random = np.random.default_rng(0)
    samples = np.unique(random.integers(10**7, size=200))
    scores, widths = random.uniform(5, 50, (2, len(samples))).round(2)
    scores[::7] = widths[::7] = np.nan
    verdicts = random.integers(-1, 2, len(samples))
    spikes = api.Spikes(samples, scores, verdicts, SFREQ, 10**7, {"Width (ms)": widths})
    api.write(spikes, tmp_path / name)
    back = api.read(tmp_path / name)
    np.testing.assert_equal(
        [back.samples, back.scores, back.verdicts, back.features, back.sfreq, back.n_samples],
        [samples, scores, verdicts, spikes.features, SFREQ, 10**7],
    )


def imported(tmp_path, text):
    (tmp_path / "marks.csv").write_text(text)
    recording = simulate.recording_of(simulate.plain_raw(np.zeros(5000), first_samp=900))
    return api.import_spikes(recording, tmp_path / "marks.csv")


def test_a_foreign_list_is_sorted_and_nothing_is_accepted_unless_it_says_so(tmp_path):
    with pytest.warns(api.WorkbenchWarning, match="under 'Note' is not a number. That column"):
        spikes = imported(tmp_path, "Onset (s);Verdict;Note\n7,5;Accepted;clear\n1,25;;left?\n")
    assert spikes.samples.tolist() == [625, 3750]
    assert spikes.verdicts.tolist() == [0, 1]
    assert np.isnan(spikes.scores).all() and not spikes.features


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset\n1500\n", "line 2: the onset 1500 is outside"),
        ("onset\n1\n2\n1\n", "line 4: the spike at 1 s is listed twice"),
        ("onset,verdict\n1,maybe\n", "'maybe' is no verdict"),
        ("time\n1\n", "no row of column titles"),
    ],
)
def test_a_faulty_list_is_refused(tmp_path, text, cause):
    with pytest.raises(api.FileError, match=cause):
        imported(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "onset,verdict\n1,accepted\n",
        "onset,verdict,sfreq,n_samples\n",
        "onset,verdict,sfreq,n_samples\n1,,500,900\n1.5,,600,900\n",
    ],
)
def test_a_list_without_one_time_base_needs_its_recording(tmp_path, text):
    (tmp_path / "marks.csv").write_text(text)
    with pytest.raises(api.FileError, match="import-spikes"):
        api.read(tmp_path / "marks.csv")
