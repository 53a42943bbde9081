"""Each type of result, drawn: it fits its paper, and lets no patient out."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tests.io.test_writers import NEEDLES, Planter
from tests.support.every_result import every_result
from tests.support.printed import faults_of_lettering
from workbench import api
from workbench.report.plots import registry

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning"),
]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    found = every_result(tmp_path_factory.mktemp("results"))[0]
    pair = np.array([[0, 0.5], [0.5, 0]])
    found[api.Connectivity] = api.Connectivity("regions", ("a", "b"), pair, "plv", (8, 13))
    drawn = (k for k in found if registry.is_built_in(k) and registry.has_figure(k))
    return {kind.__name__: found[kind] for kind in drawn}


@pytest.mark.parametrize("size", [{"width": 85}, {"width": 180, "font_size": 10}])
def test_no_lettering_is_cut_off_or_overlaps(results, size):
    assert len(results) > 22
    faults = {
        name: faults_of_lettering(api.plot(result, dpi=150, **size))
        for name, result in results.items()
    }
    assert {name: each for name, each in faults.items() if each} == {}


def test_no_figure_lets_the_patient_out(results, tmp_path):
    planted, seen = Planter(True), set()
    for name, result in results.items():
        marked = planted(result)
        marked = replace(marked, kind=result.kind) if name == "Structure" else marked
        for deidentify in (False, True):
            path = tmp_path / f"{name}-{deidentify}.svg"
            api.write(marked, path, deidentify=deidentify, dpi=50)
            text = re.sub(r'base64,[^"]*', "", path.read_text("utf-8")).lower()
            found = {each for each in NEEDLES if each in text}
            assert not (deidentify and found), (name, found)
            seen |= {name} if found else set()
    assert len(seen) > 12
