"""What computed a result: the versions that are kept, and a plugin's data files."""

import hashlib
import platform
from dataclasses import replace

import numpy as np
import pytest

from tests.support import plugins
from tests.support.faults import small_study
from workbench import api
from workbench.report.contents import Contents
from workbench.report.parts import log
from workbench.study import versions
from workbench.study.provenance import versions_of

_PLUGIN = '''
__version__ = "3.1"
AT_IMPORT = Path(__file__).with_name("value.txt").read_text()

@api.step("Looked up")
def looked_up() -> api.Table:
    """The data file, as it was and as it is."""
    now = Path(__file__).with_name("value.txt").read_text()
    return api.Table(("then", "now"), ((AT_IMPORT, now),))
'''


@pytest.fixture
def data(forgetting_plugins):
    plugins.put("lookup/__init__.py", _PLUGIN, plugins.HEADING)
    return plugins.put("lookup/value.txt", "1")


def test_a_result_keeps_its_versions_when_another_reuses_it(tmp_path, monkeypatch):
    folder = small_study(tmp_path / "a.study")
    monkeypatch.setattr(versions, "__version__", "9.9")
    with api.Study.open(folder) as study:
        reused = study.run(api.spectrum, study.graph[1], channels="eeg")
        new = study.run(api.spectrum, study.graph[1], channels="eeg", segment=200)
        study.copy_to(tmp_path / "copy")
    with api.Study.open(tmp_path / "copy") as study:
        kept = versions_of(study, reused)
        assert kept["MEG Workbench"] == api.__version__ != "0.1.0"
        assert (kept["numpy"], kept["Python"]) == (np.__version__, platform.python_version())
        assert versions_of(study, new) == kept | {"MEG Workbench": "9.9"}
        _, computed, _, own = log.software(Contents(study))
    assert computed["rows"][0] == ["MEG Workbench", f"{api.__version__} for [1]–[3]; 9.9 for [4]"]
    assert ["numpy", np.__version__] in computed["rows"] and own["rows"][0][1] == "9.9"


def test_a_plugins_data_count_as_its_source_does(study, data):
    first = study.run("looked-up")
    made_by = versions_of(study, first)["Plugin lookup"]
    assert made_by == f"3.1, revision {first.revision[:12]}"
    for name in ("__pycache__/kernel.nbi", ".DS_Store", "tests/expected.csv", "README.md"):
        plugins.put(f"lookup/{name}", "nothing")
    assert not study.why_outdated(first) and study.run("looked-up").key == first.key
    data.write_text("2")
    assert "plugin has changed" in study.why_outdated(first)
    assert study.result(study.run("looked-up")).rows == (("1", "2"),)
    plugins.listed("lookup").reload()
    assert study.result(study.run("looked-up")).rows == (("2", "2"),)
    assert versions_of(study, first)["Plugin lookup"] == made_by


def test_an_item_of_release_1_is_not_outdated_by_its_plugins_data(study, data):
    source = hashlib.sha256(data.with_name("__init__.py").read_bytes()).hexdigest()[:16]
    item = replace(study.run("looked-up"), revision=source)
    assert study.why_outdated(item) and not study.why_outdated(replace(item, release=1))
