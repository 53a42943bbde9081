"""Small simulated measurements for examples and tests, and the contract check for plugins.

The head is a sphere at (0, 0, 40) mm in the 306-channel helmet. To fit in that very head, give a
step `sphere=testing.SPHERE`; by default it takes the template, scaled to the head points.
Positions are in mm in the head frame, times in ms and moments in nAm.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from workbench import api
from workbench.api._contract import check_plugin, check_step
from workbench.core.data import Array
from workbench.core.data.kinds import MEG
from workbench.core.data.recording import ArraySource
from workbench.core.forward.spheres.sphere import DEFAULT_ORIGIN
from workbench.core.noise.whitening import fixed_noise
from workbench.io.anatomy.simulated_head import simulated_sensors

__all__ = [
    "SPHERE",
    "Source",
    "averages",
    "bump",
    "check_inverse_method",
    "check_plugin",
    "check_step",
    "covariance",
    "forward",
    "recording",
    "sensors",
]

SPHERE = (0, 0, 40)
_TRIGGER = "STI101"
_BEFORE = 200
_LONE_SOURCES = 12


def bump(latency: float = 100, width: float = 15, moment: float = 30) -> Callable[[Array], Array]:
    """Return a Gaussian waveform that reaches `moment` at `latency`.

    `width` is its standard deviation.
    """
    return lambda times: moment * np.exp(-(((times - latency) / width) ** 2) / 2)


@dataclass(frozen=True)
class Source:
    """A current dipole. The part of `direction` that is tangential to the sphere counts.

    `waveform` gives the moments at an array of times. It is called once for each event with this
    `code`, in order, with the times from that event, so it may differ between trials. If `code`
    is None, it is called once, with the times of the whole recording.
    """

    position: tuple[float, float, float] = (-50, 10, 60)
    direction: tuple[float, float, float] = (0, 1, 0)
    waveform: Callable[[Array], Array] = bump()  # noqa: RUF009
    code: int | None = 1


@cache
def sensors(sfreq: float = 500) -> api.Sensors:
    """Return simulated sensors with a head shape.

    They are 204 gradiometers, 102 magnetometers and the trigger channel STI101.
    """
    return simulated_sensors(sfreq, {_TRIGGER: "stim"}, np.random.default_rng(0))


def covariance(noise: float = 1) -> api.Covariance:
    """Return the true covariance of a `recording`'s noise.

    That is white, `noise` times 50 fT/cm and 200 fT.
    """
    known = fixed_noise(sensors(), {"grad": 5e-12 * noise, "mag": 2e-13 * noise})
    return replace(known, trials=1)


def recording(
    sources: Sequence[Source] = (Source(),),
    codes: Sequence[int] = (1,) * 40,
    interval: float = 800,
    sfreq: float = 500,
    noise: float = 1,
    random_seed: int = 0,
) -> api.Recording:
    """Return a simulated recording of the `sources`.

    It has one event for each of `codes`, `interval` apart, the first at 500 ms.

    A trial's waveforms begin 200 ms before its event, and last for one `interval`.
    """
    helmet = sensors(sfreq)
    meg, length = helmet.of_kind(*MEG), round(interval / 1e3 * sfreq)
    onsets = round(0.5 * sfreq) + length * np.arange(len(codes))
    count = round(sfreq) + length * len(codes)
    offsets = np.arange(length) - round(_BEFORE / 1e3 * sfreq)
    samples = np.zeros((len(helmet), count))
    white = np.random.default_rng(random_seed).standard_normal((len(meg), count))
    samples[meg] = noise * np.sqrt(covariance().matrix)[:, None] * white
    for onset, code in zip(onsets, codes, strict=True):
        samples[helmet.index(_TRIGGER), onset : onset + max(2, round(0.01 * sfreq))] = code
    field = api.LeadField(api.Sphere(np.array(DEFAULT_ORIGIN)), helmet, meg)
    for source in sources:
        course = np.zeros(count)
        if source.code is None:
            course += source.waveform(np.arange(count) / sfreq * 1e3)
        for onset in onsets[np.array([code == source.code for code in codes], bool)]:
            course[onset + offsets] += source.waveform(offsets / sfreq * 1e3)
        position = np.array(source.position) / 1e3
        pattern = _tangential(source, position) @ field.lead(position[None])[0]
        samples[meg] += np.outer(1e-9 * pattern, course)
    return api.Recording(helmet, sfreq, count, ArraySource(samples))


def _tangential(source: Source, position: Array) -> Array:
    radial = position - DEFAULT_ORIGIN
    moment = np.cross(np.cross(radial, source.direction), radial)
    if not 0 < np.linalg.norm(radial) < 0.095 or np.linalg.norm(moment) < 1e-12:
        raise api.InputError(
            f"A source at {source.position} mm along {source.direction} is outside the head, or "
            "radial and so silent. Keep within 95 mm of (0, 0, 40), across the radius."
        )
    return moment / np.linalg.norm(moment)


def averages(
    sources: Sequence[Source] = (Source(),),
    codes: Sequence[int] = (1,) * 40,
    window: tuple[float, float] = (-100, 300),
    noise: float = 1,
    random_seed: int = 0,
) -> api.Averages:
    """Return the average for each code of a simulated `recording`, at 500 Hz.

    It keeps its trials.
    """
    simulated = recording(
        sources, codes, max(800, window[1] + 2 * _BEFORE), noise=noise, random_seed=random_seed
    )
    return api.average(simulated, window=window, reject=False)


@cache
def forward(kind: Literal["volume", "cortex"] = "volume", spacing: float = 10) -> api.Forward:
    """Return the sphere's lead field for sources in the template head, `spacing` apart."""
    measurement = recording((), ())
    with api.collecting_warnings():  # That the head is the template goes without saying.
        subject = api.template_anatomy(measurement)
        return api.forward(measurement, subject, sphere=SPHERE, kind=kind, spacing=spacing)


def check_inverse_method(method: str, within: float = 15) -> Array:
    """Image 12 lone sources by a `method` of `image`, and return its peaks' errors (12,) in mm.

    It asserts that their median is `within` so many mm, that the image repeats and is stored, and
    that the method takes fixed, loose and free orientations. The sources have 40 nAm, lie 40 to 65
    mm from the sphere's centre and between the nodes, and are averaged over 40 noisy trials.
    """
    random, lattice = np.random.default_rng(0), forward("volume", 10)
    outward = random.standard_normal((_LONE_SOURCES, 3))
    outward[:, 2] = np.abs(outward[:, 2])
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    places = SPHERE + outward * np.linspace(40, 65, _LONE_SOURCES)[:, None]
    latencies = 20.0 * np.arange(1, _LONE_SOURCES + 1)
    sources = [
        Source(tuple(place), tuple(random.standard_normal(3)), bump(latency, 2, 40))
        for place, latency in zip(places, latencies, strict=True)
    ]
    # An estimate without trials can be stored by itself.
    data = api.Averages((replace(averages(sources).condition(), epochs=None),))
    given = {"method": method, "noise": covariance(), "span": (latencies[0], latencies[-1])}
    with api.collecting_warnings():  # That the head is the template goes without saying.
        for loose in (0, 0.2):
            api.image(data, forward("cortex", 20), loose=loose, **given).read()
        estimate = check_step(api.image, data, lattice, **given)
    peaks = [np.abs(estimate.at(latency / 1e3)).argmax() for latency in latencies]
    errors = np.linalg.norm(lattice.positions[peaks] * 1e3 - places, axis=1)
    if not np.median(errors) <= within:
        raise AssertionError(
            f"The peaks of {method} lie a median of {np.median(errors):.0f} mm from lone sources, "
            f"which is over {within:g} mm."
        )
    return errors


def __dir__() -> list[str]:
    return __all__
