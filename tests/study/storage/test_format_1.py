"""A study of the first release must open whole for ever. If this fails, mend the program."""

import hashlib
import json
from dataclasses import replace

import numpy as np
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


def _numbers(result):
    """What the changed defaults would alter in a result; None for other kinds."""
    match result:
        case api.Dipoles():
            return result.position
        case api.DipoleModel() | api.Findings():
            return result.dipoles.position
        case api.Averages():
            return np.array([each.data for each in result.conditions])
        case api.Covariance() | api.Transform():
            return result.matrix
        case api.Coregistration():
            return result.head_to_mri.matrix
        case api.Forward():
            return result.gain
        case api.SourceEstimate():
            return result.read()
        case api.Recording():
            return result.read(channels=result.sensors.of_kind("mag"))
        case api.Spectra():
            return result.density
        case api.Waveforms():
            return result.values
        case api.TimeFrequency():
            return result.planes.read("power", np.arange(2))
    return None


def _assert_alike(new, old, what):
    if (expected := _numbers(old)) is not None:
        scale = np.nanmax(np.abs(expected))
        np.testing.assert_allclose(_numbers(new), expected, atol=1e-4 * scale, err_msg=what)


@pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
def test_its_items_keep_their_settings_when_recomputed(tmp_path):
    with api.Study.open(api.unpack_study(frozen.ARCHIVE, tmp_path / "a.study")) as study:
        items = [item for item in study.graph.in_order if not study.is_stale(item)]
        before = {item.number: study.result(item) for item in items}
        for item in items:
            if item.step != "pin-view":
                _assert_alike(study.result(study.revise(item)), before[item.number], item.label)
        fit = next(item for item in study.graph if item.step == "fit-dipole")
        anew = study.run(api.fit_dipole, study.graph[fit.sources[0]], 100, condition="A")
        assert study.result(anew).noise_model == "Scatter of the trials"


@pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
def test_its_items_keep_their_settings_when_exported(tmp_path):
    with api.Study.open(api.unpack_study(frozen.ARCHIVE, tmp_path / "a.study")) as study:
        fit = next(item for item in study.graph if item.step == "fit-dipole")
        names, stored = {"__name__": "script"}, study.result(fit)
        exec(api.script_text(study, fit), names)
        with api.Study.create(tmp_path / "again") as again:
            names["analyse"](again)
            _assert_alike(again.result(again.graph.holding(api.Dipoles)[0]), stored, "script")
        assert 'noise = "fixed"\nsphere = [0, 0, 40]' in api.recipe_text(study, fit)


def test_no_head_option_meant_the_sphere_at_0_0_40(tmp_path):
    with api.Study.open(api.unpack_study(frozen.ARCHIVE, tmp_path / "a.study")) as study:
        fit = next(item for item in study.graph if item.step == "fit-dipole")
    old = replace(fit, parameters=fit.parameters | {"sphere": None})
    assert old.settings(api.fit_dipole)["sphere"] == (0, 0, 40)
    assert not old.settings(api.fit_dipole)["find_bad"]
    assert old.settings(api.fit_dipole, {"head": fit})["sphere"] is None
    assert replace(old, release=2).settings(api.fit_dipole)["sphere"] is None
