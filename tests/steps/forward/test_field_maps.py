"""Maps, rebuilt channels and moved heads, against fields from mne's forward model."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import oracle, simulate
from workbench import api
from workbench.core.forward.field_maps.helmet import HelmetMap, ScalpMap
from workbench.io.fif.sensors import sensors_from_info
from workbench.steps.forward.field_maps import template_scalp

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
BADS = ["MEG 0231", "MEG 0232", "MEG 0243"]


def _average(info, samples):
    return api.Averages((api.Evoked("simulated", sensors_from_info(info), samples, 1e3, 0.0, 1),))


def _field(info):
    return simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None])


def _probed(points, normals):
    """The simulated dipole's field along `normals` at head-frame `points`, by mne."""
    info = mne.create_info(len(points), 1e3, "mag")
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", np.eye(4))
    for channel, point, normal in zip(info["chs"], points, normals, strict=True):
        across = np.linalg.svd(normal[None])[2][1:]
        channel["loc"][:] = [*point, *across.ravel(), *normal]
        channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    return _field(info)[:, 0]


def _shifted(info, shift=(0.008, -0.006, 0.01)):
    moved = info.copy()
    pose = mne.transforms.translation(*shift) @ mne.transforms.rotation(z=0.12, y=0.05)
    moved["dev_head_t"] = mne.transforms.Transform(
        "meg", "head", pose @ info["dev_head_t"]["trans"]
    )
    return moved


@pytest.fixture(scope="module")
def simulated():
    info = simulate.helmet_info()
    return _average(info, _field(info))


@pytest.fixture
def projected(data):
    """The measurement's own sensors, with its three projections."""
    evoked = mne.read_evokeds(data / "vectorview" / "test-ave.fif.gz", 0, verbose="error")
    info = evoked.pick("meg", exclude=()).info
    info["bads"] = []
    return info


def test_the_helmet_table_is_the_true_field_with_the_right_hand_rule(simulated, note_figure):
    table = np.array(api.field_map(simulated, 0).rows)
    points, field = table[:, 1:4] / 1e3, table[:, 4] / 1e15
    true = _probed(points, HelmetMap(simulated.sensors).normals)
    note_figure("correlation", correlation := np.corrcoef(field, true)[0, 1])
    assert correlation > 0.99 and oracle.relative_error(field, true) < 0.1
    leaving = np.cross(simulate.SOURCE - oracle.ORIGIN, simulate.MOMENT)
    assert (points[field.argmax()] - points[field.argmin()]) @ leaving > 0


def test_the_drawn_helmet_is_like_mnes(data, note_figure):
    path = data / "vectorview" / "left_auditory-ave.fif"
    theirs = mne.read_evokeds(path, 0, verbose="error")
    [mapping] = mne.make_field_map(theirs, trans=None, origin=oracle.ORIGIN, verbose="error")
    expected = mapping["data"] @ theirs.data[:, np.abs(theirs.times - 0.09).argmin()]
    table = np.array(api.field_map(path, 90).rows)
    apart = np.linalg.norm(mapping["surf"]["rr"][:, None] * 1e3 - table[:, 1:4], axis=2)
    note_figure("correlation", r := np.corrcoef(table[apart.argmin(axis=1), 4], expected)[0, 1])
    assert r > 0.99


def test_the_gradient_is_that_of_the_true_field(simulated, note_figure):
    helmet = HelmetMap(simulated.sensors)
    points, normals = helmet.surface.xyz[::5], helmet.normals[::5]
    halves = 0.0084 * np.linalg.svd(normals[:, None])[2][:, 1:].transpose(1, 0, 2)
    parts = [_probed(points + half, normals) - _probed(points - half, normals) for half in halves]
    true = np.hypot(*parts) / 0.0168 * 1e13
    ours = api.field_map(simulated, 0, kind="gradient").column("measured_fT_per_cm")[::5]
    note_figure("error", error := oracle.relative_error(ours, true))
    assert error < 0.15


def test_the_scalp_map_is_near_the_true_field(projected, note_figure):
    average = _average(projected, _field(projected))
    scalp = ScalpMap(HelmetMap(average.sensors), template_scalp(average.sensors))
    covered = scalp.coverage == 1
    true = _probed(scalp.surface.xyz[covered], scalp.normals[covered])
    with api.collecting_warnings() as warnings:
        ours = api.field_map(average, 0, kind="scalp").column("measured_fT")
    note_figure("correlation", correlation := np.corrcoef(ours, true)[0, 1])
    assert correlation > 0.9 and "Template" in warnings[0]


def test_a_map_from_some_sensors_ignores_the_rest(simulated):
    samples = simulated.conditions[0].data.copy()
    samples[np.setdiff1d(range(306), api.select(simulated.sensors, ["Left"]))] = 1e-9
    table = api.field_map(replace(simulated.conditions[0], data=samples), 0, channels="Left")
    assert table.rows == api.field_map(simulated, 0, channels="Left").rows
    assert max(table.column("head_x_mm")) < 40 and min(table.column("head_x_mm")) < -90


def test_a_fit_leaves_no_residual_also_from_a_file(simulated, tmp_path):
    fit = api.fit_dipole(simulated, 0)
    api.write(fit, tmp_path / "fit.bdip")
    for dipoles in (fit, tmp_path / "fit.bdip"):
        *_, measured, modelled, residual = np.array(
            api.field_map(simulated, 0, dipoles=dipoles).rows
        ).T
        assert oracle.relative_error(modelled, measured) < 0.01
        assert np.abs(residual).max() < 0.01 * np.abs(measured).max()


def test_rebuilt_channels_are_the_true_ones_under_projections(projected, note_figure):
    clean = api.mark_bad(_average(projected, _field(projected))).conditions[0]
    rows = [clean.sensors.index(name) for name in BADS]
    broken = _field(projected)
    broken[rows] = np.nan
    [rebuilt] = api.rebuild_bads(_average(projected, broken), BADS).conditions
    scale = simulate.fixed_deviations(projected)
    error = oracle.relative_error((rebuilt.data / scale)[rows], (clean.data / scale)[rows])
    note_figure("error", error)
    assert error < 0.05 and not rebuilt.sensors.bads
    assert oracle.relative_error(rebuilt.data / scale, clean.data / scale) < 0.02


def test_withheld_channels_are_rebuilt_as_well_as_by_mne(data, note_figure):
    path, bads = data / "vectorview" / "left_auditory-ave.fif", ["MEG 0231", "MEG 1331", "MEG 1611"]
    theirs = mne.read_evokeds(path, 0, verbose="error")
    measured, theirs.info["bads"] = theirs.get_data(bads), bads
    by_mne = theirs.interpolate_bads(origin=oracle.ORIGIN, verbose="error").get_data(bads)
    [ours] = api.rebuild_bads(path, bads).conditions
    rebuilt = ours.data[[ours.sensors.index(name) for name in bads]]
    errors = [oracle.relative_error(each, measured) for each in (rebuilt, by_mne)]
    note_figure("errors", errors)
    note_figure("correlation", np.corrcoef(rebuilt.ravel(), by_mne.ravel())[0, 1])
    assert errors[0] < min(errors[1], 0.15)


def test_dipoles_stay_in_place_when_the_head_is_moved(projected, tmp_path, note_figure):
    there = _shifted(projected)
    positions, moments = simulate.random_dipoles(20, seed=3, nearest=0.04, farthest=0.07)
    here = api.mark_bad(_average(projected, simulate.fields(projected, positions, moments)), BADS)
    true = api.mark_bad(_average(there, simulate.fields(there, positions, moments)))
    with api.collecting_warnings() as warnings:
        api.write(api.move_head(here, true), tmp_path / "moved-ave.fif")
    assert "noise covariance" in warnings[0]
    [read] = mne.read_evokeds(tmp_path / "moved-ave.fif", verbose="error")
    assert np.allclose(read.info["dev_head_t"]["trans"], there["dev_head_t"]["trans"], atol=1e-6)
    scale = simulate.fixed_deviations(there)
    error = oracle.relative_error(read.data / scale, true.conditions[0].data / scale)
    apart = np.linalg.norm(
        api.fit_dipole(tmp_path / "moved-ave.fif", 0, 19, **oracle.AS_XFIT).position - positions,
        axis=1,
    )
    note_figure("error", error)
    note_figure("most_mm", apart.max() * 1e3)
    assert error < 0.1 and apart.max() < 0.001 and not read.info["bads"]


def test_a_compensated_measurement_is_moved_with_its_references(data, note_figure):
    path = data / "other-systems" / "ctf" / "somMDYO-18av.ds"
    raw = mne.io.read_raw(path, verbose="error").apply_gradient_compensation(3, verbose="error")
    info = raw.pick(["meg", "ref_meg"]).info
    rows = mne.pick_types(info, meg=True, ref_meg=False, exclude=())
    samples = np.zeros((info["nchan"], 1))
    samples[rows] = _field(info)
    there = _shifted(info, (0.004, 0.003, 0.005))
    [moved] = api.move_head(
        _average(info, samples), sensors_from_info(there).device_to_head
    ).conditions
    note_figure("error", error := oracle.relative_error(moved.data[rows], _field(there)))
    assert moved.sensors.compensation and error < 0.05


def test_a_recording_is_mapped_as_it_is_read_and_reopens(tmp_path):
    raw = simulate.saved(simulate.evoked_raw(), tmp_path / "simulated_raw.fif")
    position = sensors_from_info(_shifted(simulate.helmet_info())).device_to_head
    api.write(position, tmp_path / "there-trans.fif")
    with api.Study.create(tmp_path / "study") as study:
        rebuilt = study.run(api.rebuild_bads, study.run(api.read, raw), BADS)
        moved = study.run(api.move_head, rebuilt, study.run(api.read, tmp_path / "there-trans.fif"))
    with api.Study.open(tmp_path / "study") as study:
        recording = study.result(moved)
        some = np.array([307, 5, 2])
        assert np.allclose(
            recording.read(10, 50, some), recording.read(0, 60)[some, 10:50], 1e-9, 0
        )
        first = api.average(recording, ["1"], reject=False).conditions[0]
    plain = api.average(raw, ["1"], reject=False)
    [second] = api.move_head(api.rebuild_bads(plain, BADS), position).conditions
    assert oracle.relative_error(first.data[:306], second.data[:306]) < 1e-4
    trials = second.epochs.read(second.epochs.accepted).mean(axis=0)
    assert oracle.relative_error(trials[:306], second.data[:306]) < 1e-4
    assert np.linalg.norm(api.fit_dipole(first, 100).position - simulate.SOURCE) < 0.002


@pytest.mark.parametrize(
    ("frame", "matrix", "cause"),
    [
        ("device", np.diag([-1.0, 1, 1, 1]), "mirrors"),
        ("device", mne.transforms.translation(0.06, 0, 0.04), "inside it"),
        ("mri", np.eye(4), "between device and head"),
    ],
)
def test_an_impossible_position_is_refused(simulated, frame, matrix, cause):
    with pytest.raises(api.InputError, match=cause):
        api.move_head(simulated, api.Transform(frame, "head", matrix))


def test_nothing_to_rebuild_is_refused(simulated):
    with pytest.raises(api.InputError, match="Mark those to rebuild"):
        api.rebuild_bads(simulated)


def test_moving_a_measurement_to_itself_is_refused(simulated):
    with pytest.raises(api.InputError, match="already"):
        api.move_head(simulated, simulated)


def test_a_map_leaves_out_what_lies_over_a_group_of_bad_channels(data):
    sensors = api.read(data / "other-systems/ctf/somMDYO-18av.ds").sensors
    averages = api.Averages((api.Evoked("", sensors, np.ones((len(sensors), 1)), 1e3, 0.0, 1),))
    helmet, bad = HelmetMap(sensors), np.flatnonzero(~sensors.good)
    assert len(bad) == 7

    def gaps(**options):
        points = np.array(api.field_map(averages, 0, **options).rows)[:, 1:4] / 1e3
        places = helmet.site_positions(sensors.of_kind("mag", with_bads=True))
        nearest = np.linalg.norm(points[:, None] - places, axis=2).min(axis=0)
        return np.split(
            nearest[np.argsort(sensors.good[sensors.of_kind("mag", with_bads=True)])], [7]
        )

    over_bad, over_good = gaps()
    assert over_bad.min() > 0.01
    whole = gaps(extrapolate=True)
    assert np.median(whole[0]) < 0.01 and (over_good - whole[1]).max() < 0.005


def test_one_bad_site_among_good_ones_is_bridged():
    sensors = sensors_from_info(simulate.helmet_info()).with_bads(["MEG0231", "MEG0232", "MEG0233"])
    assert HelmetMap(sensors).surface_coverage.min() == 1


def test_an_unmarked_broken_channel_rules_no_mapping():
    info = simulate.helmet_info()
    clean = _field(info) * np.hanning(21)
    samples = clean.copy()
    samples[200] += 3e-10 * np.cos(np.arange(21) - 10)
    sound, broken = _average(info, clean), _average(info, samples)
    with pytest.warns(api.WorkbenchWarning, match="Left out as bad"):
        ours = np.array(api.field_map(broken, 10).rows)[:, 4]
    true = np.array(api.field_map(sound, 10).rows)[:, 4]
    assert np.abs(ours - true).max() < 0.02 * np.abs(true).max()
    old = np.array(api.field_map(broken, 10, find_bad=False).rows)[:, 4]
    assert np.abs(old).max() > 2 * np.abs(true).max()
    target = _average(_shifted(info), clean)
    for step in (lambda e: api.move_head(e, target), lambda e: api.rebuild_bads(e, BADS)):
        ours, true = (step(each).condition().data for each in (broken, sound))
        assert np.abs(ours - true).max() < 0.02 * np.abs(true).max()
