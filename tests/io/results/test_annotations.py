from datetime import UTC, datetime

import mne
import numpy as np
import pytest

from tests.support import simulate
from tests.support.tables import SPELLINGS
from workbench import api

LABELS = ["BAD 棘波 <b>", '=1+1, "x"']


@pytest.fixture(
    params=[None, datetime(2020, 1, 2, 3, 4, 5, 678, tzinfo=UTC)], ids=["no date", "date"]
)
def path(request, tmp_path):
    """4 s whose first sample is number 700, with triggers at 500 and 1250 samples from it."""
    line = np.zeros(2000)
    line[500:505], line[1250:1255] = 3, 4
    raw = simulate.plain_raw(line, "stim", first_samp=700).set_meas_date(request.param)
    return simulate.saved(raw, tmp_path / "x_raw.fif")


def assert_marks(recording, labels=LABELS):
    spans = [(mark.onset, mark.duration) for mark in recording.annotations]
    np.testing.assert_allclose(spans, [(1, 0.5), (2.5, 0)], atol=1e-5)
    assert [mark.label for mark in recording.annotations] == labels


def exported(path, name):
    marked = api.annotate(path, [f"1000 500 {LABELS[0]}", f"2500 0 {LABELS[1]}"])
    api.write(api.list_annotations(marked), path.with_name(name))
    return path.with_name(name)


@pytest.mark.parametrize("name", ["x.tsv", "x.csv", "x-annot.fif"])
def test_annotations_survive_export_import_and_saving(path, name):
    recording = api.annotate(path, file=exported(path, name))
    api.write(recording, path.with_name("copy_raw.fif"))
    assert_marks(recording)
    assert_marks(api.read(path.with_name("copy_raw.fif")))


def test_mne_puts_our_annotations_on_the_same_samples(path):
    raw = mne.io.read_raw(path, verbose="error")
    raw.set_annotations(mne.read_annotations(exported(path, "x-annot.fif")))
    events, _ = mne.events_from_annotations(raw, regexp=None, verbose="error")
    assert events[:, 0].tolist() == [1200, 1950]


@pytest.mark.parametrize("name", ["x-annot.fif", "x.txt", "x.csv"])
def test_annotations_that_mne_saved_come_back_to_their_samples(path, name):
    raw = mne.io.read_raw(path, verbose="error")
    marks = mne.Annotations([1, 2.5], [0.5, 0], ["BAD a", "b"])
    if raw.info["meas_date"]:  # Without a date, mne's files do not say what they count from.
        marks = raw.set_annotations(marks).annotations
    simulate.saved(marks, path.with_name(name))
    assert_marks(api.annotate(path, file=path.with_name(name)), ["BAD a", "b"])


@pytest.mark.parametrize("name", ["x-annot.fif", "x.txt", "x.csv"])
def test_mnes_undated_annotations_are_placed_only_where_that_is_certain(tmp_path, name):
    def imported(onsets, **options):
        raw = simulate.plain_raw(np.zeros(3000))
        raw.set_annotations(mne.Annotations(onsets, 0.5, "BAD_x")).crop(1)
        file = simulate.saved(raw.annotations, tmp_path / name, overwrite=True)
        path = simulate.saved(raw.set_annotations(None), tmp_path / "x_raw.fif", overwrite=True)
        return [mark.onset for mark in api.annotate(path, file=file, **options).annotations]

    with pytest.raises(api.FileError, match=r"ambiguous.*at 1 s.*acquisition.*at 2 s"):
        imported([2, 4])
    assert imported([2, 4], counted_from="acquisition") == [1, 3]
    assert imported([2, 4], counted_from="first-sample") == [2, 4]
    assert imported([2, 5.25]) == [1, 4.25]  # The recording lasts 5 s.


@pytest.mark.parametrize("name", ["x.txt", "x.csv", "x-annot.fif"])
def test_a_recording_dated_1970_is_dated(tmp_path, name):
    raw = simulate.plain_raw(np.zeros(3000), first_samp=500).set_meas_date(0)
    raw.set_annotations(mne.Annotations([1, 2.5], [0.5, 0], ["a", "b"]))
    file = simulate.saved(raw.annotations, tmp_path / name)
    path = simulate.saved(raw.set_annotations(None), tmp_path / "x_raw.fif")
    assert_marks(api.annotate(path, file=file), ["a", "b"])


@pytest.mark.parametrize("name", ["x.tsv", "x.csv", "x.eve", "x-eve.fif"])
def test_events_keep_their_samples_with_and_without_a_date(path, name):
    api.write(api.find_events(path), path.with_name(name))
    api.write(api.read(path), path.with_name("copy_raw.fif"))
    events = api.import_events(path.with_name("copy_raw.fif"), path.with_name(name))
    assert np.c_[events.samples, events.codes].tolist() == [[500, 3], [1250, 4]]
    if "eve" in name:
        assert mne.read_events(path.with_name(name), verbose="error")[:, 0].tolist() == [1200, 1950]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_a_table(simulated_raw, tmp_path, spelling):
    table = "onset,duration,description\n1.0,0.5,BAD a\n2.5,0,b\n"
    (tmp_path / "x.csv").write_bytes(SPELLINGS[spelling](table))
    assert_marks(api.annotate(simulated_raw, file=tmp_path / "x.csv"), ["BAD a", "b"])


def test_annotations_can_be_removed_and_those_outside_are_reported(simulated_raw):
    with pytest.warns(api.WorkbenchWarning, match="outside the recording"):
        marked = api.annotate(simulated_raw, ["100 20 a", "200 0 b", "9000 1 c"])
    [left] = api.annotate(marked, remove=["100 20 a"]).annotations
    assert (left.onset, left.duration, left.label) == (0.2, 0, "b")
