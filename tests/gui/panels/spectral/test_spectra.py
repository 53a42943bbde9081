import csv

import mne
import numpy as np
import pytest

from tests.support import simulate
from tests.support.window import where
from workbench import api
from workbench.demo import patient


def made(user, title, **fields):
    form = user.step("Statistics" if "test" in title.lower() else "Rhythms", title)
    for name, texts in fields.items():
        user.fill(name, *texts)
    user.click(form.run_button)
    assert user.panel.title == "Rhythms", user.messages
    return user.panel.page


def hottest(user, view):
    """Where the yellow top of the colours is on a map: right and forward, from its middle."""
    red, green, blue = np.moveaxis(user.pixels(view), 2, 0)
    y, x = np.nonzero((red > 150) & (green > 200) & (blue < 70))
    on_map = y < y.max() - 20  # The lowest yellow is the colour key's.
    y, x = y[on_map], x[on_map]
    return np.median(x) - view.width() / 2, view.height() / 2 - np.median(y)


@pytest.mark.slow
def test_a_dragged_band_is_mapped_and_kept(demo, tmp_path):
    page = made(demo, "Spectrum")
    hertz, density = page.plot.series[page.channels.currentText()]
    assert hertz[density.argmax()] == pytest.approx(10, abs=0.5)
    assert hottest(demo, page.map)[1] < -20  # Alpha is occipital.
    demo.drag(page.plot.viewport(), [page.plot.point_of(f) for f in (42, 39, 34)])
    assert page.band == (34, 42) and page.map.caption == "Power of pairs, 34–42 Hz"
    assert hottest(demo, page.map)[0] < -20  # The bursts are on the left.
    demo.click(page.plot.viewport(), page.plot.point_of(60))
    assert demo.desk.cursor.frequency == pytest.approx(60, abs=0.5) and page.band == (34, 42)

    pairs = dict(zip(page.map.names, page.map.values, strict=True))
    demo.choose(page.kinds, "Magnetometers")
    demo.click(page.map, page.map.point_of(7))
    assert page.map.names[7] in page.plot.series and page.map.unit == "fT²"
    for ending in ("png", "svg", "csv"):
        for view in (page.plot, page.map):
            view.exporter.save(path := tmp_path / f"{id(view)}.{ending}")
            assert path.stat().st_size > 1000
    assert len(list(csv.reader(path.read_text(encoding="utf-8").splitlines()))) == 103
    demo.click(page.keep)
    table = demo.desk.result(demo.desk.graph[demo.desk.focus.selected])
    power = dict(zip(table.column("channel"), table.column("power"), strict=True))
    assert pairs["MEG 0432"] == pytest.approx(power["MEG 0432"] + power["MEG 0433"])


@pytest.mark.slow
def test_coherence_leads_to_the_motor_source(demo):
    (cortex,) = demo.desk.graph.holding(api.Forward)
    demo.desk.edit("Lattice", lambda edit: edit.revise(cortex, kind="volume"))
    demo.wait()
    demo.workspace("Browse")
    page = made(demo, "Coherence…")
    assert page.verdict.startswith("EMG 064 follows by")
    assert float(page.verdict.split()[4]) == pytest.approx(patient.MUSCLE_DELAY * 1e3, abs=2)
    assert hottest(demo, page.map)[0] < -20
    assert page.plot.series["99% level"][1][0] < page.plot.series["Corrected"][1][0] < 0.1
    demo.drag(page.plot.viewport(), [page.plot.point_of(f) for f in (60, 70, 80)])
    assert page.verdict.startswith("Too few")
    demo.drag(page.plot.viewport(), [page.plot.point_of(f) for f in (18, 25, 30)])
    demo.choose(page.measures, "Weighted")
    assert page.map.caption == "Weighted PLI, 18–30 Hz" and "Corrected" not in page.plot.series
    demo.choose(page.measures, "Coherence")

    demo.click(page.locate)
    selected = demo.desk.graph[demo.desk.focus.selected]
    assert selected.holds(api.SourceMap) and demo.panel.displays(demo.desk, selected)
    assert demo.workspace("Sources").subject(demo.desk) == selected
    found, forward = (demo.desk.current(kind) for kind in (api.SourceMap, api.Forward))
    assert found.title == "Coherence with EMG 064, 18–30 Hz"
    assert np.linalg.norm(forward.positions[found.values.argmax()] * 1e3 - patient.MOTOR) < 10


@pytest.mark.slow
def test_a_cluster_takes_the_cursor_to_its_peak(demo):
    page = made(demo, "Cluster test of waveforms", permutations=["99"])
    assert page.table.rows[0][0] == 0.01 and page.waveforms.isVisible()
    demo.click_row(page.table, 1)
    _, mass, begin, end, _, extent = page.table.rows[1]
    assert begin <= demo.desk.cursor.latency * 1e3 <= end
    assert extent.endswith(page.waveforms.panes[0].title)
    assert np.sign(page.map.values[page.place]) == np.sign(mass)
    view, pixels = page.waveforms, demo.pixels(page.waveforms)
    shaded, plain = (
        pixels[round(view.box(0).top()) + 2, round(float(view.x_of(time)))]
        for time in (np.median(view.times[view.shaded]) + 0.004, -0.15)
    )
    assert np.abs(shaded - plain).max() > 15


@pytest.mark.slow
def test_power_clusters_show_as_an_image(demo):
    page = made(demo, "Cluster test of power", frequencies=["30", "44", "7"], permutations=["99"])
    assert page.image.isVisible() and page.image.significant[page.image.cell]
    assert demo.desk.cursor.latency == pytest.approx(patient.BURST_LATENCY, abs=0.05)
    stronger = "red" if page.table.rows[0][1] > 0 else "blue"
    assert np.median(where(demo.pixels(page.map), stronger)[:, 0]) < page.map.width() / 2 - 20
    demo.click(page.image, page.image.point_of(0.6, 30))
    assert page.map.caption == "At 600 ms, 30 Hz"


def test_a_cluster_shows_its_own_sign_where_the_partner_gradiometer_is_stronger(user, tmp_path):
    info = simulate.helmet_info(100.0, STI101="stim")
    samples, onsets = np.zeros((307, 4200)), 100 * np.arange(1, 41)
    samples[:306] = np.random.default_rng(0).standard_normal((306, 4200))
    own, partner = (info.ch_names.index(name) for name in ("MEG 0232", "MEG 0233"))
    for onset in onsets[::2]:
        samples[own, onset + 5 : onset + 35] -= 2
        samples[partner, onset + 5 : onset + 35] += 4
    samples[:306] *= simulate.fixed_deviations(simulate.helmet_info())
    samples[306, onsets] = 1 + np.arange(40) % 2
    raw = mne.io.RawArray(samples, info, verbose="error")
    user.open(simulate.saved(raw, tmp_path / "simulated_raw.fif"))
    page = made(user, "Cluster test of waveforms", permutations=["39"])
    for row, sign in enumerate((1, -1)):
        user.click_row(page.table, row)
        assert np.sign(page.table.rows[row][1]) == sign
        x, y = (round(each) for each in page.map.point_of(page.place).toTuple())
        red, _, blue = user.pixels(page.map)[y - 4 : y + 5, x - 4 : x + 5].mean(axis=(0, 1))
        assert sign * (red - blue) > 20
