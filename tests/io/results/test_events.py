from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import simulate
from tests.support.tables import SPELLINGS
from workbench import api

TABLE = "onset,duration,value\n0.5,0.01,3\n1.25,0,32771\n"


@pytest.fixture(scope="module")
def recording(simulated_raw):
    return api.read(simulated_raw)


@pytest.mark.parametrize("name", ["x.tsv", "x.csv", "x.eve", "x-eve.fif"])
def test_round_trip_keeps_the_samples(recording, tmp_path, name):
    events = api.find_events(recording)
    api.write(events, tmp_path / name)
    copy = api.import_events(recording, tmp_path / name)
    np.testing.assert_array_equal(copy.samples, simulate.ONSETS)
    np.testing.assert_array_equal(copy.codes, events.codes)


@pytest.mark.parametrize("name", ["x.eve", "x-eve.fif"])
def test_our_lists_are_what_mne_finds(simulated_raw, tmp_path, name):
    api.write(api.find_events(simulated_raw), tmp_path / name)
    expected = mne.find_events(mne.io.read_raw(simulated_raw, verbose="error"), verbose="error")
    np.testing.assert_array_equal(mne.read_events(tmp_path / name, verbose="error"), expected)


@pytest.mark.parametrize("file", ["test-eve.eve", "test-eve-old-style.eve", "test-eve.fif"])
def test_measured_lists_read_as_in_mne(data, recording, file):
    path = data / "vectorview" / file
    measured = replace(recording, sfreq=600.615, file_offset=25_800, n_samples=20_000)
    ours = api.import_events(measured, path)
    theirs = mne.read_events(path, verbose="error")
    np.testing.assert_array_equal(np.c_[ours.samples + 25_800, ours.codes], theirs[:, [0, 2]])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_a_table(recording, tmp_path, spelling):
    (tmp_path / "x.csv").write_bytes(SPELLINGS[spelling](TABLE))
    events = api.import_events(recording, tmp_path / "x.csv")
    rows = np.c_[events.samples, events.durations, events.codes]
    assert rows.tolist() == [[250, 5, 3], [625, 0, 32771]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset,value\n1,2.5\n", "line 2.*no whole number"),
        ("Onset (s),value\n# a note, with a comma\n#DIV/0!,1\n2,1\n", r"line 3.*'Onset \(s\)'"),
        ("onset,value\n900,1\n", "another one"),
        ("onset,value,value\n1,1,2\n", "two columns"),
        ("onset,value\n1,5,2\n", "3 values under 2"),
    ],
)
def test_bad_tables_say_why(recording, tmp_path, text, cause):
    (tmp_path / "x.csv").write_text(text)
    with pytest.raises(api.FileError, match=cause):
        api.import_events(recording, tmp_path / "x.csv")


def test_a_list_made_at_another_rate_is_refused(recording, tmp_path):
    recording = replace(recording, sfreq=500.0, file_offset=0)
    (path := tmp_path / "x.eve").write_text("1000 1.000 0 1\n2000 2.000 0 1\n")
    with pytest.raises(
        api.FileError, match="counts 1000 samples a second, but the recording has 500"
    ):
        api.import_events(recording, path)
    path.write_text("-1 1.000 0 1\n-1 2.000 0 1\n")
    assert api.import_events(recording, path).samples.tolist() == [500, 1000]
