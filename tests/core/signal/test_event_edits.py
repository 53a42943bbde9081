import numpy as np
import pytest

from workbench import api

EVENTS = api.Events(
    np.array([10, 12, 50, 90]), np.array([1, 257, 2, 1]), np.array([2, 3, 1, 1]), 500.0, 100
)


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        (["add 40 7"], [[10, 1], [12, 257], [20, 7], [50, 2], [90, 1]]),
        (["delete 180 1"], [[10, 1], [12, 257], [50, 2]]),
        (["drop 1"], [[12, 257], [50, 2]]),
        (["recode 257 2", "drop 2"], [[10, 1], [90, 1]]),
        (["shift -20"], [[0, 1], [2, 257], [40, 2], [80, 1]]),
        (["mask 255"], [[10, 1], [50, 2], [90, 1]]),
        (["mask 256"], [[12, 256]]),
    ],
)
def test_edits(edits, expected):
    events = api.edit_events(EVENTS, edits)
    assert np.c_[events.samples, events.codes].tolist() == expected
    assert len(events.durations) == len(expected)


def test_events_shifted_out_are_counted():
    with pytest.warns(api.WorkbenchWarning, match="moved 1 events out"):
        assert api.edit_events(EVENTS, ["shift 20"]).samples.tolist() == [20, 22, 60]


def test_named_codes_name_and_pool_conditions(simulated_raw):
    events = api.find_events(simulated_raw, edit=["name 1 音", "name 2 音"])
    evoked = api.average(simulated_raw, events=events, window=(-50, 100)).condition()
    assert (evoked.name, evoked.trials) == ("音", 19)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ("add 200 1", "outside"),
        ("delete 22 1", "no event"),
        ("drop 9", "code 9"),
        ("move 3", "not understood"),
    ],
)
def test_impossible_edits_are_refused(edit, cause):
    with pytest.raises(api.InputError, match=cause):
        api.edit_events(EVENTS, [edit])
