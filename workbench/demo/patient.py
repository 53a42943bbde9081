"""The simulated patient: seeded sources and artefacts, measured by the helmet and an EEG cap."""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from workbench.core.anatomy.registration.to_template import moved
from workbench.core.data import Array, Recording, Sensors, Surface
from workbench.core.data.geometry import unit
from workbench.core.data.kinds import MEG
from workbench.core.forward.bem.layered import LayeredBem
from workbench.core.forward.conductor import CONDUCTIVITIES, LeadField, head_coils
from workbench.core.forward.electrodes import head_electrodes
from workbench.core.forward.heads.building import template_bem
from workbench.core.forward.heads.layers import nested_layers, roughened
from workbench.core.forward.spheres.blocks import MU0_OVER_4PI
from workbench.core.forward.spheres.sphere import DEFAULT_ORIGIN, Sphere
from workbench.io.anatomy.simulated_head import simulated_sensors, template_to_head
from workbench.io.anatomy.template import template_shells

SFREQ = 600.0
DURATION = 180.0
MAINS = 50.0
BAD_CHANNEL = "MEG 1043"
TONE, MEDIAN_NERVE = 1, 2
CONDITIONS = {TONE: "Tone", MEDIAN_NERVE: "Right median nerve"}
EMG = "EMG 064"
SI, SII, MOTOR = (-38, 8, 98), (-50, 16, 70), (-28, 18, 94)
"""Head-frame positions in mm. SII follows SI in bursts, and the muscle follows the motor area."""
FOCI, MIRROR_LAG, LESION = ((-50, 36, 62), (50, 36, 62)), 0.02, (-42, 40, 80)
"""The primary focus of the spikes and its mirror, the seconds between them, and the lesion."""
BURST_FREQUENCY, BURST_LATENCY, SII_LAG, MUSCLE_DELAY = 38.0, 0.2, 0.007, 0.02
SKULL_CONDUCTIVITY = 0.01
"""In S/m. It is not the value that is assumed, so that there is something to calibrate."""
CAP = (
    *("Fp1", "Fpz", "Fp2", "AF7", "AF3", "AFz", "AF4", "AF8"),
    *("F7", "F5", "F3", "F1", "Fz", "F2", "F4", "F6", "F8"),
    *("FT9", "FT7", "FC5", "FC3", "FC1", "FC2", "FC4", "FC6", "FT8", "FT10"),
    *("T7", "C5", "C3", "C1", "Cz", "C2", "C4", "C6", "T8"),
    *("TP9", "TP7", "CP5", "CP3", "CP1", "CPz", "CP2", "CP4", "CP6", "TP8", "TP10"),
    *("P7", "P5", "P3", "P1", "Pz", "P2", "P4", "P6", "P8"),
    *("PO7", "PO3", "POz", "PO4", "PO8", "O1", "Oz", "O2"),
)

_SEED = 2009
_SAMPLES = round(SFREQ * DURATION)
_NOISE_BLOCK = 600
_ORIGIN = np.array(DEFAULT_ORIGIN)
_EYES = np.array([[-0.03, 0.085, 0.01], [0.03, 0.085, 0.01]])
_OTHER_CHANNELS = {"EOG 061": "eog", "ECG 063": "ecg", EMG: "emg", "STI101": "stim"}


@dataclass(frozen=True)
class EvokedSource:
    """An evoked source: `position` in mm, and `waves` of latency (ms), width (ms) and nAm.

    The demo fits it at the first wave's latency, on `channels`.
    """

    name: str
    code: int
    position: tuple[float, float, float]
    direction: tuple[float, float, float]
    waves: tuple[tuple[float, float, float], ...]
    channels: str


RESPONSES = (
    EvokedSource(
        "Left auditory",
        TONE,
        (-54, 10, 56),
        (0, -0.5, -1),
        ((100, 20, 50), (190, 35, -22)),
        "Left-temporal",
    ),
    EvokedSource(
        "Right auditory",
        TONE,
        (53, 15, 58),
        (0, -0.5, -1),
        ((95, 20, 45), (185, 35, -20)),
        "Right-temporal",
    ),
    EvokedSource(
        "Left hand area", MEDIAN_NERVE, SI, (0, 1, 0), ((35, 6, -40), (20, 3, 20)), "Left"
    ),
)
RADIAL = EvokedSource(
    "Left parietal crown",
    MEDIAN_NERVE,
    (-38, -22, 92),
    (-0.56, -0.39, 0.73),
    ((80, 12, 20),),
    "eeg",
)
"""A later response that points at the skull, so that only the EEG shows it."""


@dataclass(frozen=True)
class _Superposition:
    """`patterns` (channels, k) times `courses` (k, samples), plus white noise of size `noise`."""

    patterns: Array
    courses: Array
    noise: Array

    def read(self, start: int, stop: int, channels: Array) -> Array:
        blocks = range(start // _NOISE_BLOCK, (stop - 1) // _NOISE_BLOCK + 1)
        shape = len(self.noise), _NOISE_BLOCK
        white = np.hstack(
            [np.random.default_rng([_SEED, k]).standard_normal(shape) for k in blocks]
        )
        white = white[channels, start % _NOISE_BLOCK :][:, : stop - start]
        return (
            self.patterns[channels] @ self.courses[:, start:stop]
            + self.noise[channels, None] * white
        )


class Imprint(NamedTuple):
    """What a source gives at the helmet's channels, and at the electrodes."""

    meg: Array | float = 0.0
    eeg: Array | float = 0.0


class Composer:
    """Collects field patterns and their time courses."""

    def __init__(self, sensors: Sensors) -> None:
        self.sensors, self.random = sensors, np.random.default_rng(_SEED)
        self.meg, self.eeg = sensors.of_kind(*MEG), sensors.of_kind("eeg")
        skull = template_shells().surface("inner_skull")
        skull = Surface(moved(template_to_head(), skull.xyz), "head", skull.triangles)
        conductor = template_bem(sensors, skull).conductor
        self._room = conductor.region(head_coils(sensors, self.meg))
        self._fields = [LeadField(each, sensors, self.meg) for each in (Sphere(_ORIGIN), conductor)]
        self._potentials = LeadField(_layers(), sensors, self.eeg)
        self.patterns: list[Array] = []
        self.courses: list[Array] = []

    def add(
        self, course: Array, seen: Imprint | None = None, others: dict[str, float] | None = None
    ) -> None:
        pattern = np.zeros(len(self.sensors))
        pattern[self.meg], pattern[self.eeg] = seen or Imprint()
        for name, gain in (others or {}).items():
            pattern[self.sensors.index(name)] = gain
        self.patterns.append(pattern)
        self.courses.append(course)

    def dipole(
        self, position: Array | tuple[float, ...], direction: Array | tuple[float, ...]
    ) -> Imprint:
        """The pattern of 1 nAm at `position` (mm), along the tangential part of `direction`."""
        radial = unit(np.array(position) / 1e3 - _ORIGIN)
        return self.along(position, direction - radial * (radial @ direction))

    def along(
        self, position: Array | tuple[float, ...], direction: Array | tuple[float, ...]
    ) -> Imprint:
        """The pattern of 1 nAm at `position` (mm), along `direction`."""
        place, moment = np.array([position]) / 1e3, 1e-9 * unit(np.array(direction))
        # Some of the random background lies under the skull's base, where only a sphere holds.
        if self._room.clearance(place)[0][0] <= 0:
            return Imprint(moment @ self._fields[0].lead(place)[0])
        return Imprint(*(moment @ e.lead(place)[0] for e in (self._fields[1], self._potentials)))

    def blink(self) -> Imprint:
        """The eyes' field, and their potential, which fades over the forehead."""
        offsets = head_electrodes(self.sensors, self.eeg)[:, None] - _EYES
        potentials = 250e-6 * np.exp(-np.linalg.norm(offsets, axis=2) / 0.035).sum(axis=1)
        return Imprint(sum(self.distant(eye, (0, 0, 4e-9)) for eye in _EYES), potentials)

    def distant(self, position: Array | tuple[float, ...], moment: tuple[float, ...]) -> Array:
        """The field of a magnetic dipole (A·m²) at `position` (m), outside the brain."""
        coils = head_coils(self.sensors, self.meg)
        offsets = coils.points - position
        distances = np.linalg.norm(offsets, axis=1, keepdims=True)
        field = (3 * unit(offsets) * (unit(offsets) @ moment)[:, None] - moment) / distances**3
        return MU0_OVER_4PI * np.add.reduceat(
            coils.weights * (field * coils.normals).sum(axis=1), coils.starts
        )

    def onsets(self, shortest: float, longest: float) -> Array:
        times = 1.0 + np.cumsum(self.random.uniform(shortest, longest, int(DURATION / shortest)))
        return np.rint(times[times < DURATION - 1.0] * SFREQ).astype(int)

    def rhythm(self, centre: float | None, width: float) -> Array:
        """Noise of unit size in a band (Hz); without a centre, falling as 1/f above `width`."""
        frequencies = np.fft.rfftfreq(_SAMPLES, 1 / SFREQ)
        gain = (
            1 / (width + frequencies)
            if centre is None
            else np.exp(-(((frequencies - centre) / width) ** 2))
        )
        course = np.fft.irfft(gain * np.fft.rfft(self.random.standard_normal(_SAMPLES)), _SAMPLES)
        return course / course.std()


def train(onsets: Array, waves: tuple[tuple[float, float, float], ...]) -> Array:
    """Gaussian `waves` (latency and width in ms, height) after each of the `onsets`."""
    times = np.arange(round(0.9 * SFREQ)) / SFREQ * 1e3
    shape = sum(height * np.exp(-(((times - at) / width) ** 2) / 2) for at, width, height in waves)
    course = np.zeros(_SAMPLES)
    for onset in onsets:
        course[onset : onset + len(times)] += shape
    return course


def helmet_at(sfreq: float, others: dict[str, str], cap: tuple[str, ...]) -> Sensors:
    """The helmet around the patient's head, then the channels `others`, then the `cap`."""
    return replace(simulated_sensors(sfreq, others, np.random.default_rng(_SEED), cap), mains=MAINS)


@cache
def helmet_and_cap() -> Sensors:
    return helmet_at(SFREQ, _OTHER_CHANNELS, CAP)


@cache
def _layers() -> LayeredBem:
    """The patient's scalp, skull and brain, solved for the cap."""
    shells, sensors, (brain, _, skin) = template_shells(), helmet_and_cap(), CONDUCTIVITIES
    nested = nested_layers(shells.surface("scalp"), None, shells.surface("inner_skull"))
    surfaces = [
        Surface(moved(template_to_head(), each.xyz), "head", each.triangles)
        for each in map(roughened, nested)
    ]
    electrodes = head_electrodes(sensors, sensors.of_kind("eeg"))
    return LayeredBem.solved(surfaces, (brain, SKULL_CONDUCTIVITY, skin), electrodes)


def _add_brain(scene: Composer) -> Array:
    """Returns the onsets of the median-nerve stimuli."""
    stimuli = scene.onsets(0.7, 0.9)
    codes = scene.random.permutation(np.resize([TONE, MEDIAN_NERVE], len(stimuli)))
    trigger = np.zeros(_SAMPLES)
    trigger[stimuli[:, None] + np.arange(6)] = codes[:, None]
    scene.add(trigger, others={"STI101": 1.0})
    for each in RESPONSES:
        scene.add(
            train(stimuli[codes == each.code], each.waves),
            scene.dipole(each.position, each.direction),
        )
    felt = stimuli[codes == MEDIAN_NERVE]
    scene.add(train(felt, RADIAL.waves), scene.along(RADIAL.position, RADIAL.direction))
    add_background(scene, felt)
    return felt


def add_background(scene: Composer, felt: Array) -> None:
    for side in (-1, 1):
        scene.add(
            22 * scene.rhythm(10, 0.8), scene.dipole((side * 14, -52, 66), (1, 0, side * 0.5))
        )
        reaction = 1.0 if side < 0 else 0.4
        slow = 1 + reaction * train(felt, ((300, 120, -0.7),))
        fast = 1 + reaction * train(felt, ((220, 90, -0.7), (560, 90, 1.2)))
        mu = 9 * slow * scene.rhythm(11, 1.0) + 5 * fast * scene.rhythm(21, 2.5)
        scene.add(mu, scene.dipole((side * 36, 14, 96), (0, 1, 0)))
    for _ in range(60):
        direction = unit(scene.random.standard_normal(3))
        direction[2] = abs(direction[2])
        position = _ORIGIN * 1e3 + scene.random.uniform(45, 70) * direction
        scene.add(
            3 * scene.rhythm(None, 4), scene.dipole(position, scene.random.standard_normal(3))
        )


def _add_coupling(scene: Composer, felt: Array) -> None:
    """The bursts' phase is random over trials, so that averages do not show them."""
    times = np.arange(round(0.5 * SFREQ)) / SFREQ
    envelope = 12 * np.exp(-(((times - BURST_LATENCY) / 0.06) ** 2) / 2)
    phases = scene.random.uniform(0, 2 * np.pi, (len(felt), 1))
    for position, direction, lag in [(SI, (0, 1, 0), 0.0), (SII, (0, 0, 1), SII_LAG)]:
        course = np.zeros(_SAMPLES)
        wave = np.cos(2 * np.pi * BURST_FREQUENCY * (times - lag) + phases)
        course[felt[:, None] + np.arange(len(times))] = envelope * wave
        scene.add(course, scene.dipole(position, direction))
    drive = scene.rhythm(24, 7)
    scene.add(5 * drive, scene.dipole(MOTOR, (0.3, 1, 0)))
    scene.add(np.roll(drive, round(MUSCLE_DELAY * SFREQ)), others={EMG: 20e-6})


def add_artefacts(scene: Composer) -> None:
    scene.add(train(scene.onsets(4, 12), ((250, 60, 1.0),)), scene.blink(), {"EOG 061": 320e-6})
    beat = ((100, 20, 0.1), (235, 7, -0.15), (255, 8, 1.0), (278, 8, -0.25), (500, 40, 0.25))
    heart = Imprint(scene.distant((-0.04, 0.03, -0.27), (5e-8, 3e-8, 4e-8)))
    scene.add(train(scene.onsets(0.86, 0.98), beat), heart, {"ECG 063": 1e-3})
    hum = np.sin(2 * np.pi * MAINS * np.arange(_SAMPLES) / SFREQ)
    mains = Imprint(scene.distant((1.5, 1.0, 0.5), (4e-6, 2e-6, 6e-6)), 2e-6)
    scene.add(hum, mains, {"EOG 061": 3e-6})
    scene.add(scene.rhythm(None, 20), others={BAD_CHANNEL: 7e-11})


def _add_spikes(scene: Composer) -> None:
    onsets = scene.onsets(1.5, 4.5)
    for position, lag, height in zip(FOCI, (0, MIRROR_LAG), (320, 200), strict=True):
        course = np.zeros(_SAMPLES)
        for onset in onsets:
            size, width = scene.random.uniform(0.75, 1.25), scene.random.uniform(8, 12)
            waves = ((100, width, height * size), (135, 14, -0.3 * height), (260, 50, 0.2 * height))
            course += train(np.array([onset + round(lag * SFREQ)]), waves)
        scene.add(course, scene.dipole(position, (0, 0.3, 1)))


def simulate_rest() -> Recording:
    """A minute and a half of rest, with spikes from a primary focus and from its mirror."""
    scene = Composer(helmet_and_cap())
    add_background(scene, np.zeros(0, int))
    add_artefacts(scene)
    _add_spikes(scene)
    return measured(scene, _SAMPLES // 2)


def simulate_patient() -> Recording:
    """Three minutes of tones and right median-nerve stimuli. The bad channel is not marked."""
    scene = Composer(helmet_and_cap())
    felt = _add_brain(scene)
    add_artefacts(scene)
    _add_coupling(scene, felt)
    return measured(scene, _SAMPLES)


def measured(scene: Composer, samples: int) -> Recording:
    # The MEG has 3 fT/√Hz, or fT/cm/√Hz.
    levels = {"grad": 4.5e-12, "mag": 55e-15, "eeg": 2e-6, "eog": 5e-6, "ecg": 1e-5, "emg": 8e-5}
    noise = np.array([levels.get(kind, 0.0) for kind in scene.sensors.kinds])
    source = _Superposition(np.transpose(scene.patterns), np.array(scene.courses), noise)
    return Recording(scene.sensors, SFREQ, samples, source)
