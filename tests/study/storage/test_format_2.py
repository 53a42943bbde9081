"""A study of the second release must open whole for ever. If this fails, mend the program."""

import json

import pytest

from tests.fixtures import frozen
from tests.support import release_1
from workbench import api
from workbench.study.provenance import versions_of


def test_a_study_of_format_2_opens_whole(tmp_path):
    expected = json.loads(frozen.EXPECTED_2.read_text(encoding="ascii"))
    folder = api.unpack_study(frozen.ARCHIVE_2, tmp_path / "a.study")
    assert release_1.format_of(folder) == 2
    with api.Study.open(folder) as study:
        assert study.read_only is None
        assert frozen.history(study) == expected["history"]
        assert frozen.stored_values(study, expected["fields"]) == expected["items"]
        assert frozen.computed_values(study) == pytest.approx(expected["computed"], rel=1e-5, abs=0)
        assert [versions_of(study, item) for item in study.graph] == expected["versions"]
        assert {name: study.setting(name) for name in expected["settings"]} == expected["settings"]
        assert [[list(e.supplied), e.chosen] for e in study.graph] == expected["choices"]
        assert [[e.number, e.name, e.verdict] for e in study.findings] == expected["findings"]
        assert {each.state for each in api.study_files(study)} == {"present"}
        study.redo()
        assert "Undone · 棘波" in [item.label for item in study.graph]
        [stale] = filter(study.is_stale, study.graph)
        study.recompute()
        assert study.result(stale).condition().trials == 11 and not study.is_stale(stale)
