"""Findings that rest on EEG, in the report."""

import pytest

from tests.support.heads import AVERAGE
from tests.support.reports import text_of
from workbench import api

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::workbench.api.WorkbenchWarning"),
]


def test_each_finding_says_which_kinds_it_rests_on(data, tmp_path):
    with api.Study.create(tmp_path / "x.study") as study:
        opened = study.run(api.read, data / AVERAGE)
        options = {"condition": "Left Auditory", "sphere": (-4, 16, 52), "noise": "fixed"}
        three = study.run(api.compare_fits, opened, 100, **options)
        study.adjust(three, api.review_dipoles, edit=["accept all"])
        text = " ".join(text_of(api.report(study, tmp_path / "report.html")).split())
    assert "Rests on EEG" in text and "Rests on: MEG (g " in text and ") and EEG (g " in text


def test_spikes_in_eeg_alone_are_fitted_and_reported(data, tmp_path):
    with api.Study.create(tmp_path / "x.study") as study:
        opened = study.run(api.read, data / "epilepsy/temporal_spikes_raw.fif")
        spikes = study.run(api.mark_spikes, opened, [2000, 6002, 14006], accepted=True)
        fits = study.run(api.fit_spikes, opened, spikes, sphere=(0, 10, 45))
        assert study.result(fits).modality() == "eeg" and study.result(fits).side(0) == "left"
        study.adjust(fits, api.review_dipoles, edit=["accept 1"])
        text = " ".join(text_of(api.report(study, tmp_path / "report.html")).split())
    assert "Rests on EEG" in text
