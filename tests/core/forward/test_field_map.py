import mne
import numpy as np
import pytest

from tests.support import oracle, simulate
from workbench import api
from workbench.core.data import Coils, Surface
from workbench.io.fif.sensors import sensors_from_info


@pytest.mark.parametrize(
    ("file", "bads"), [("left_auditory-ave.fif", []), ("test-ave.fif.gz", ["MEG 2443"])]
)
def test_helmet_map_is_like_mnes(data, file, bads, note_figure):
    path = data / "vectorview" / file
    theirs = mne.read_evokeds(path, 0, baseline=(None, 0), verbose="error").pick("meg")
    theirs.info["bads"] = bads
    [mapping] = mne.make_field_map(theirs, trans=None, origin=oracle.ORIGIN, verbose="error")
    expected = mapping["data"] @ theirs.get_data(mapping["ch_names"])
    ours = api.set_baseline(api.mark_bad(path, bads)).conditions[0]
    mapper = api.FieldMapper(ours.sensors)
    helmet = Surface(mapping["surf"]["rr"], "head", mapping["surf"]["tris"])
    matrix = mapper.to_coils(Coils.probes(helmet, mapping["surf"]["nn"]))
    sample = ours.sample_at(0.09)
    mapped = matrix @ ours.data[mapper.rows, sample]
    correlation = np.corrcoef(mapped, expected[:, sample])[0, 1]
    note_figure("correlation", correlation)
    assert correlation > 0.99
    assert mapped.std() == pytest.approx(expected[:, sample].std(), rel=0.1, abs=0)


def test_gradiometers_predict_the_magnetometers_of_a_simulated_dipole():
    info = simulate.helmet_info()
    sensors = sensors_from_info(info)
    field = simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None])[:, 0]
    mapper, mags = api.FieldMapper(sensors, sensors.of_kind("grad")), sensors.of_kind("mag")
    predicted = mapper.to_coils(sensors.coils.pick(mags)) @ field[mapper.rows]
    assert oracle.relative_error(predicted, field[mags]) < 0.1
    # The helmet's normals point outwards, as the magnetometers' do.
    on_helmet = mapper.to_surface(sensors.helmet) @ field[mapper.rows]
    distances = np.linalg.norm(sensors.coils.centres[mags, None] - sensors.helmet.xyz, axis=2)
    assert np.corrcoef(on_helmet[distances.argmin(axis=1)], field[mags])[0, 1] > 0.9


def test_too_few_channels_are_refused():
    with pytest.raises(api.InputError, match="6 good MEG channels"):
        api.FieldMapper(sensors_from_info(simulate.helmet_info()), np.arange(3))
