"""The simulations of Uutela and others (1999), as far as the paper describes them.

Neuromag-122 around the head `sample`. Data come from mne's one-compartment BEM, and estimates from
a sphere. The paper gives neither its source nor its noise's mixture, so these are ours.
"""

import mne
import numpy as np
import pytest
import scipy

from tests.support import heads, oracle, systems
from tests.support.minimum_current import forward_at
from workbench import api
from workbench.core.anatomy.source_spaces.placing import volume_space
from workbench.core.data.geometry import tangents, unit
from workbench.core.forward.spheres.fit import surface_centre
from workbench.core.imaging.mce.estimate import minimum_current
from workbench.core.imaging.problem import imaging_problem
from workbench.core.noise.whitening import fixed_noise
from workbench.io.fif.sensors import sensors_from_info

pytestmark = pytest.mark.slow

SFREQ = 1000.0


class Setting:
    def __init__(self, data):
        self.info = systems.read_with_mne(data, "Neuromag-122").pick("meg").del_proj().info
        self.info["bads"] = []
        anatomy, self.trans = api.read(data / "subjects/sample"), data / heads.TRANS
        to_head = api.read(self.trans).directed("mri", "head")
        self.origin = surface_centre(anatomy.surface("inner_skull").transformed(to_head))
        # The file has no head position: the sphere goes to the middle of the helmet.
        pose = mne.transforms.translation(*self.origin)
        self.info["dev_head_t"] = mne.transforms.Transform("meg", "head", pose)
        self.sensors = sensors_from_info(self.info)
        self.nodes = to_head.move(volume_space(anatomy, 0.01).positions, "mri")
        gain = oracle.lead_field(self.info, self.nodes, self.origin)
        forward = forward_at(self.nodes, self.sensors, gain)
        self.problem = imaging_problem(
            self.sensors, np.arange(122), forward, fixed_noise(self.sensors)
        )
        self.bem = heads.mne_solution(heads.surfaces_file(data, 5120))
        self.background = self.lead(self.nodes[::3]).reshape(-1, 122).T

    def lead(self, positions):
        return heads.mne_lead(self.info, positions, self.bem, self.trans)

    def noise(self, samples, random, brain=0.6):
        """Of unit variance: `brain` from random dipoles, 5% at 50 Hz and the rest white."""
        drive = random.standard_normal((self.background.shape[1], samples + 100))
        slow = scipy.signal.lfilter([1], [1, -0.9], self.background @ drive)[:, 100:]
        phases = 2 * np.pi * (50 * np.arange(samples) / SFREQ + random.random())
        mains = random.standard_normal((122, 1)) * np.sin(phases)
        parts = slow, mains, random.standard_normal((122, samples))
        shares = brain, 0.05, 0.95 - brain
        return sum(np.sqrt(s / np.mean(p**2)) * p for p, s in zip(parts, shares, strict=True))

    def noisy(self, field, random, samples=30):
        """Noise makes 10% of the variance."""
        return field[:, None] + np.sqrt(np.mean(field**2) / 9) * self.noise(samples, random)

    def estimate(self, fields):
        evoked = api.Evoked("simulated", self.sensors, fields, SFREQ, 0.0, 1)
        return minimum_current(self.problem, evoked).read(0, fields.shape[1])


@pytest.fixture(scope="module")
def setting(data):
    return Setting(data)


@pytest.mark.parametrize("placing", ["on a node", "anywhere"])
def test_one_dipole(setting, placing, note_figure):
    random, offsets = np.random.default_rng(0), setting.nodes - setting.origin
    radii = np.linalg.norm(offsets, axis=1)
    places = random.permutation(setting.nodes[(abs(radii - 0.06) < 0.01) & (offsets[:, 2] > 0)])[
        :60
    ]
    if placing == "anywhere":
        places = places + random.uniform(-0.005, 0.005, places.shape)
    moments = unit(np.cross(places - setting.origin, random.standard_normal(places.shape)))
    fields = np.einsum("nk,nkc->nc", moments * 20e-9, setting.lead(places))
    shares = np.array(
        [setting.estimate(setting.noisy(each, random)).mean(axis=1) for each in fields]
    )
    shares /= 20e-9
    distances = np.linalg.norm(places[:, None] - setting.nodes, axis=2) * 1e3
    nearest = shares[np.arange(60), distances.argmin(axis=1)]
    rings = [shares[np.abs(distances - middle) < 5].mean() for middle in (10, 20, 30, 40)]
    floor = shares[distances > 45].mean()
    within = (shares * (distances <= 20)).sum(axis=1).mean()
    note_figure(
        "nearest node, %: mean, 5th, 95th",
        100 * np.r_[nearest.mean(), np.percentile(nearest, [5, 95])],
    )
    note_figure("a node at 10, 20, 30, 40 mm and beyond, %", 100 * np.r_[rings, floor])
    note_figure("within 20 mm, %", 100 * within)
    ideal = np.einsum(
        "nk,nkc->cn", moments, oracle.lead_field(setting.info, places, setting.origin)
    )
    clean = [
        setting.estimate(each)[distances.argmin(axis=1), np.arange(60)].mean()
        for each in (fields.T / 20e-9, ideal)
    ]
    note_figure("nearest node without noise, and in a sphere too, %", 100 * np.array(clean))
    assert nearest.mean() > 3 * rings[0] > 9 * rings[1]
    assert rings[1] > floor and rings[2] < 0.01 * nearest.mean()
    assert 0.7 < within < 1.2


@pytest.mark.parametrize("brain", [0.3, 0.6, 0.9])
def test_noise_alone(setting, brain, note_figure):
    currents = setting.estimate(8e-13 * setting.noise(1000, np.random.default_rng(1), brain)) * 1e9
    active = currents[currents > 0]
    note_figure(
        "nodes, zeros %, mean and SD nAm",
        [len(currents), 100 * (currents == 0).mean(), active.mean(), active.std()],
    )
    assert (currents == 0).mean() == pytest.approx(0.98, abs=0.005)
    assert 0.8 / 3 < active.mean() < 0.8 * 3
    assert active.std() / active.mean() == pytest.approx(1, abs=0.35)  # As if exponential.


@pytest.mark.parametrize("case", ["single", "patch", "parallel", "orthogonal"])
def test_extended_and_paired_sources(setting, case, note_figure):
    up = unit(np.array([-0.7, 0, 0.7]))
    along, across = tangents(up)
    arcs = {"single": [0], "patch": np.linspace(-0.025, 0.025, 11)}.get(case, [-0.015, 0.015])
    angles = np.array(arcs)[:, None] / 0.06
    outward = np.cos(angles) * up + np.sin(angles) * across
    places = setting.origin + outward * (0.045 if case == "single" else 0.06)
    moments = np.tile(along, (len(places), 1))
    if case == "orthogonal":
        moments[1] = np.cross(outward[1], along)
    field = 20e-9 * np.einsum("nk,nkc->c", moments, setting.lead(places))
    currents = setting.estimate(setting.noisy(field, np.random.default_rng(2))).mean(axis=1)
    single = setting.origin + 0.045 * up
    peak = np.linalg.norm(setting.nodes[currents.argmax()] - single)
    shares = [
        currents[np.linalg.norm(setting.nodes - each, axis=1) < 0.012].sum() / currents.sum()
        for each in (single, places[0], places[-1])
    ]
    note_figure(
        "correlation with the single",
        np.corrcoef(field, along @ setting.lead(single[None])[0])[0, 1],
    )
    note_figure("peak from the single, mm", peak * 1e3)
    note_figure("within 12 mm of the single, and of each end, %", 100 * np.array(shares))
    if case == "orthogonal":
        assert min(shares[1:]) > shares[0]
    else:
        assert peak < 0.015
