"""The quick part of the truth suite. `python -m tests.truth` runs the whole."""

import pytest

from tests.truth import subjects

QUICK = [name for name, each in subjects().items() if getattr(each, "HAS_QUICK_PART", True)]
IN_EVERY_RUN = {"dipoles", "imaging"}


@pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.slow] * (k not in IN_EVERY_RUN)) for k in QUICK]
)
def test_the_defaults_find_the_truth(name, data, quiet_mne):
    figures = list(subjects()[name].figures(data, True))
    assert figures
    assert [each for each in figures if not each.met] == []
