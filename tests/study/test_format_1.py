"""A study of the first release must open whole for ever. If this fails, mend the program."""

import hashlib
import json

import pytest

from tests.fixtures import frozen
from workbench import api

_CHECKSUM = "7652c373285f894f0740a53b639cc464066615367c950a403411f5d8951149da"


def test_the_fixture_was_not_made_again():
    assert hashlib.sha256(frozen.ARCHIVE.read_bytes()).hexdigest() == _CHECKSUM


def test_a_study_of_format_1_opens_whole(tmp_path):
    expected = json.loads(frozen.EXPECTED.read_text(encoding="ascii"))
    with api.Study.open(api.unpack_study(frozen.ARCHIVE, tmp_path / "a.study")) as study:
        assert study.read_only is None
        assert frozen.history(study) == expected["history"]
        assert frozen.stored_values(study, expected["fields"]) == expected["items"]
        assert {name: study.setting(name) for name in expected["settings"]} == expected["settings"]
        assert {each.state for each in api.study_files(study)} == {"present"}
        study.redo()
        assert "Undone · 棘波" in [item.label for item in study.graph]
        [stale] = filter(study.is_stale, study.graph)
        study.recompute()
        assert study.result(stale).condition().trials == 11 and not study.is_stale(stale)


@pytest.mark.slow
def test_its_results_compute_what_they_did(tmp_path):
    expected = json.loads(frozen.EXPECTED.read_text(encoding="ascii"))
    with api.Study.open(api.unpack_study(frozen.ARCHIVE, tmp_path / "a.study")) as study:
        assert frozen.computed_values(study) == pytest.approx(expected["computed"], rel=1e-5, abs=0)
        while study.undo():
            assert all(study.result(item) is not None for item in study.graph)
        assert not len(study.graph)
