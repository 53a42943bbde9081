"""Simulated EEG in the files that clinics save, written here by the formats' specifications."""

from functools import cache

import mne
import numpy as np

SITES = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2 A1 A2".split()  # noqa: SIM905
PATIENT = "MCH-0234567 F 02-MAY-1951 Haagse_Harriet"
SFREQ = 200


def _cells(values, width):
    return b"".join(str(each).encode("latin-1")[:width].ljust(width) for each in values)


def write_edf(path, signals, notes=(), units=None, patient=PATIENT, clock=None, filters=""):
    """`signals` map labels to (seconds, samples in each) in their units, by default µV.

    `notes` are (onset, duration, text), and `clock` has the time at which each second began.
    """
    is_bdf, count = path.suffix.lower() == ".bdf", len(next(iter(signals.values())))
    width, top = (3, 2**23 - 1) if is_bdf else (2, 2**15 - 1)
    units = [(units or {}).get(label, "uV") for label in signals]
    ranges = [
        top if not unit or unit == "Boolean" else float(f"{2 * np.abs(each).max() + 1e-3:.3g}")
        for each, unit in zip(signals.values(), units, strict=True)
    ]
    kind, room = "BDF" if is_bdf else "EDF", 20 + 30 * len(notes)
    n = len(signals) + 1
    header = (b"\xffBIOSEMI" if is_bdf else b"0       ") + _cells([patient], 80)
    header += _cells(["Startdate 02-MAR-2021 EEG561 Dr_Okonkwo Amplifier"], 80)
    header += _cells(["02.03.21", "11.25.00", 256 * (n + 1)], 8)
    header += _cells([f"{kind}+{'C' if clock is None else 'D'}"], 44) + _cells([count, 1], 8)
    header += _cells([n], 4) + _cells([*signals, f"{kind} Annotations"], 16) + _cells([""] * n, 80)
    header += _cells([*units, ""], 8) + _cells([-each for each in [*ranges, 1]], 8)
    header += _cells([*ranges, 1], 8) + _cells([-top] * n, 8) + _cells([top] * n, 8)
    header += _cells([filters] * n, 80)
    header += _cells([*(each.shape[1] for each in signals.values()), room], 8) + b" " * 32 * n
    with path.open("wb") as file:
        file.write(header)
        for second in range(count):
            for values, most in zip(signals.values(), ranges, strict=True):
                codes = np.rint(values[second] / most * top).astype("<i4")
                file.write(codes.view(np.uint8).reshape(-1, 4)[:, :width].tobytes())
            text = f"+{second if clock is None else clock[second]}\x14\x14\0"
            for onset, span, label in notes if second == 0 else ():
                text += f"+{onset}\x15{span}\x14{label}\x14\0"
            file.write(text.encode().ljust(room * width, b"\0"))
    return path


def write_brainvision(path, names, microvolts, markers=(), stem=None):
    """`markers` are (type, description, sample from 0). `stem` is the name in the header."""
    stem = stem or path.stem
    microvolts.T.astype("<f4").tofile(path.with_suffix(".eeg"))
    channels = "".join(f"Ch{k}={name},,1,µV\n" for k, name in enumerate(names, 1))
    path.write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        f"DataFile={stem}.eeg\nMarkerFile={stem}.vmrk\nDataFormat=BINARY\n"
        f"DataOrientation=MULTIPLEXED\nNumberOfChannels={len(names)}\n"
        f"SamplingInterval={1e6 / SFREQ:g}\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        f"[Channel Infos]\n{channels}[Comment]\n",
        "utf-8",
    )
    marks = "".join(f"Mk{k}={a},{b},{at + 1},1,0\n" for k, (a, b, at) in enumerate(markers, 1))
    path.with_suffix(".vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        f"DataFile={stem}.eeg\n[Marker Infos]\n{marks}"
    )
    return path


def cap(names=SITES):
    """Return Colin27's electrodes and landmarks in its head frame (m): not the program's own."""
    montage = mne.channels.transform_to_head(mne.channels.make_standard_montage("colin27_1005"))
    places = montage.get_positions()
    marks = {"LPA": places["lpa"], "Nasion": places["nasion"], "RPA": places["rpa"]}
    return marks | {name: places["ch_pos"][name] for name in names}


def as_lines(points, scale=100, separator="\t"):
    rows = ([name, *(f"{each * scale:.4f}" for each in xyz)] for name, xyz in points.items())
    return "".join(separator.join(row) + "\n" for row in rows)


@cache
def _fields(names):
    """mne's potentials (electrodes, 200, 3) of sources in a layered sphere, and the eyes'."""
    info, places = mne.create_info(list(names), SFREQ, "eeg"), cap(names)
    marks = {role.lower(): places.pop(role) for role in ("LPA", "Nasion", "RPA")}
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head", **marks))
    sphere = mne.make_sphere_model((0, 0.015, 0.045), 0.095, verbose="error")
    towards = np.random.default_rng(0).standard_normal((200, 3))
    towards /= np.linalg.norm(towards, axis=1, keepdims=True)
    towards[0] = [-0.6, 0, 0.8]
    points = {"rr": sphere["r0"] + 0.062 * towards, "nn": towards}
    space = mne.setup_volume_source_space(pos=points, verbose="error")
    gain = mne.make_forward_solution(info, None, space, sphere, verbose="error")["sol"]["data"]
    xyz = np.array(list(places.values()))
    offsets = xyz[:, None] - [[-0.032, 0.09, -0.005], [0.032, 0.09, -0.005]]
    eyes = (offsets @ [0, 0.6, 0.8] / np.linalg.norm(offsets, axis=2) ** 3).sum(axis=1)
    return gain.reshape(len(names), -1, 3), eyes / eyes.max(), xyz @ [1.0, 0.4, 0.1] / 0.09


def simulated(seconds=30, names=SITES, seed=0):
    """Return the parts of an EEG (electrodes, samples) in µV, by name, and the times of its events.

    The response is 100 ms after each tone, from under C3.
    """
    rng, times = np.random.default_rng(seed), np.arange(seconds * SFREQ) / SFREQ
    gain, eyes, chest = _fields(tuple(names))
    spectrum = np.fft.rfft(rng.standard_normal((600, len(times))))
    spectrum /= np.sqrt(np.fft.rfftfreq(len(times), 1 / SFREQ) ** 2 + 4)
    brain = gain.reshape(len(names), -1) @ np.fft.irfft(spectrum)
    brain = 10 * brain / brain.std() + 0.5 * rng.standard_normal(brain.shape)
    at = {
        "tones": np.arange(1, seconds - 1, 0.8).round(2),
        "blinks": np.cumsum(rng.uniform(2, 5, seconds)),
        "beats": np.cumsum(rng.uniform(0.85, 0.95, 2 * seconds)),
    }
    at = {name: each[each < seconds - 0.6] for name, each in at.items()}

    def pulses(name, width, delay=0.0):
        return sum(np.exp(-(((times - each - delay) / width) ** 2) / 2) for each in at[name])

    radial = gain[:, 0] @ [-0.6, 0, 0.8]
    parts = {
        "brain": brain + 20 * np.outer(radial / radial.max(), pulses("tones", 0.02, 0.1)),
        "blinks": 180 * np.outer(eyes, pulses("blinks", 0.07)),
        "heart": 30 * np.outer(chest, pulses("beats", 0.012)),
        "ecg": 900 * pulses("beats", 0.012) + 10 * rng.standard_normal(len(times)),
    }
    return parts, at


def write_clinic_edf(path, seconds=30, seed=0, change=lambda eeg: eeg, **options):
    """A routine EEG with the ECG on the spare input X1, and the tones as annotations."""
    parts, at = simulated(seconds, seed=seed)
    eeg = change(parts["brain"] + parts["blinks"] + parts["heart"])
    signals = dict(zip([f"EEG {name}-REF" for name in SITES], eeg, strict=True))
    signals["X1"] = parts["ecg"]
    notes = [(each, 0, "tone") for each in at["tones"]]
    signals = {label: each.reshape(seconds, -1) for label, each in signals.items()}
    return write_edf(path, signals, [*notes, *options.pop("notes", ())], **options)
