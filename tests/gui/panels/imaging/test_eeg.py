"""The switch between MEG, EEG and both, on the demo's radial source."""

import numpy as np
import pytest

from tests.support.window import where
from workbench import api
from workbench.demo import patient

pytestmark = pytest.mark.slow


def miss(estimate):
    peak = estimate.sources.positions[estimate.at(0.08).argmax()]
    peak = estimate.head_to_mri.inverse().move(peak, "mri") * 1e3
    return np.linalg.norm(peak - patient.RADIAL.position)


def test_the_switch_images_the_radial_source_and_follows_the_image(demo):
    panel, graph = demo.workspace("Sources"), lambda: demo.desk.graph
    demo.pick(panel.compare.menu(), "MCE")
    of_meg, switch = panel.display.active.item, panel.modality.buttons
    demo.desk.cursor.set_latency(0.08)
    demo.click(switch["both"])
    both = panel.display.active
    assert both.item.label == "sLORETA, Right median nerve, MEG and EEG"
    assert "305 MEG and 64 EEG channels" in panel.tools.settings.text()
    assert miss(both.estimate) < 15
    assert len(where(demo.pixels(panel.scene)[:-40], "red")) > 100
    count = len(graph())
    demo.click(switch["meg"])
    assert (panel.display.active.item, len(graph())) == (of_meg, count)
    demo.pick(panel.compare.menu(), "Add EEG")
    assert [each.estimate.modality for each in panel.display.excerpts] == ["meg", "eeg"]
    assert switch["eeg"].isChecked() and len(graph().holding(api.Forward)) == 2
    demo.desk.select(of_meg)
    demo.wait()
    assert switch["meg"].isChecked()


def test_the_switch_leads_the_maps_of_rhythms(demo):
    demo.desk.edit(
        "Coherence",
        lambda edit: edit.run(
            api.coherence, demo.desk.item(api.Recording), reference=patient.EMG, span=(0, 60_000)
        ),
        demo.desk.reveal,
    )
    demo.wait()
    panel = demo.workspace("Rhythms")
    demo.click(panel.modality.buttons["eeg"])
    demo.click(panel.page.locate)
    [found] = map(demo.desk.result, demo.desk.graph.holding(api.SourceMap))
    assert found.title.endswith(", EEG") and found.notes[0] == "64 EEG channels, rank 63"
    assert found.sources.positions[found.values.argmax(), 0] < 0
