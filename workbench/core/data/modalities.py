"""MEG, EEG or both: which channels a source model uses, and what EEG's reference takes from it."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from workbench.core.data.kinds import BRAIN, MEG
from workbench.core.data.selection import is_type_word, kinds_named, select, split_terms
from workbench.core.data.sensors import Sensors
from workbench.core.errors import InputError
from workbench.core.record import Array

Modality = Literal["meg", "eeg", "both"]
SINGLE_MODALITIES: tuple[Modality, ...] = ("meg", "eeg")
KINDS_OF: dict[Modality, tuple[str, ...]] = {"meg": MEG, "eeg": ("eeg",), "both": BRAIN}
MODALITY_TITLES: dict[Modality, str] = {"meg": "MEG", "eeg": "EEG", "both": "MEG and EEG"}


def modalities(sensors: Sensors) -> tuple[Modality, ...]:
    """Return the choices that the good channels allow, the default first."""
    found = [each for each in SINGLE_MODALITIES if len(sensors.of_kind(*KINDS_OF[each]))]
    return (*found, "both") if len(found) == 2 else tuple(found)


def usual_modality(sensors: Sensors) -> Modality:
    """Return what is used with no option: MEG where there is any, and else EEG."""
    kinds = set(sensors.kinds)
    return "eeg" if kinds & {"eeg", "bipolar"} and not kinds & set(MEG) else "meg"


def signal_kinds(sensors: Sensors) -> tuple[str, ...]:
    """Return the types that an analysis of signals takes with no option.

    They are MEG and EEG, or else currents, or else waveforms without a unit if they are all.
    """
    kinds = set(sensors.kinds)
    if kinds == {"misc"}:
        return ("misc",)
    return ("source",) if "source" in kinds and not kinds & set(BRAIN) else BRAIN


def refuse_derivations(sensors: Sensors) -> None:
    """Raise an `InputError` if bipolar derivations are all that the sensors have of the brain."""
    if "bipolar" in sensors.kinds and not set(BRAIN) & set(sensors.kinds):
        raise InputError(
            "These channels are bipolar derivations, which are no potentials at one place, so they "
            "have no map and no sources. Export the recording against a common reference."
        )


def usual_kinds(sensors: Sensors) -> tuple[str, ...]:
    """Return the channel types that are used with no option."""
    return KINDS_OF[usual_modality(sensors)]


def is_eeg(sensors: Sensors, rows: Array) -> Array:
    """Return whether each of the channels `rows` is an EEG electrode, (len(rows),)."""
    return np.isin(rows, sensors.of_kind("eeg", with_bads=True))


def modality_of(sensors: Sensors, rows: Array | None) -> Modality:
    """Return what the channels `rows` are; for None, what is used with no option."""
    if rows is None:
        return usual_modality(sensors)
    if not is_eeg(sensors, rows).any():
        return "meg"
    return "both" if np.isin(rows, sensors.of_kind(*MEG, with_bads=True)).any() else "eeg"


def modelled(sensors: Sensors, channels: str | Sequence[str] = ()) -> Array:
    """Return the rows of the MEG and EEG channels that a selection gives a model, with bad ones.

    With no selection they are MEG where there is any, and else EEG. `meg, eeg` is both. Regions
    and names then narrow only the kind that they belong to, so `Left, meg, eeg` keeps all EEG.
    """
    refuse_derivations(sensors)
    terms = split_terms(channels)
    words = [term for term in terms if is_type_word(term)]
    if not terms:
        return sensors.of_kind(*usual_kinds(sensors), with_bads=True)
    rows, named = select(sensors, terms), set(kinds_named(words))
    if "eeg" in named and named & set(MEG):
        for title, kinds in (("MEG", named & set(MEG)), ("EEG", {"eeg"})):
            whole = sensors.of_kind(*kinds, with_bads=True)
            if not sensors.good[whole].any() and "all" not in map(str.lower, words):
                raise InputError(
                    f"The measurement has no good {title} channel of those asked for. "
                    f"Leave {', '.join(sorted(kinds))} out of the channels."
                )
            rows = rows if np.isin(rows, whole).any() else np.union1d(rows, whole)
    return np.intersect1d(rows, sensors.of_kind(*BRAIN, with_bads=True))


def good_among(sensors: Sensors, rows: Array) -> Array:
    """Return those of `rows` that are good MEG or EEG channels. Each kind among them needs some."""
    good = np.intersect1d(rows, sensors.of_kind(*BRAIN))
    for each in SINGLE_MODALITIES:
        among = np.isin(rows, sensors.of_kind(*KINDS_OF[each], with_bads=True))
        if among.any() and not sensors.good[rows[among]].any():
            raise InputError(
                f"No good {MODALITY_TITLES[each]} channel is selected. "
                "Select others, or unmark them."
            )
    if not len(good):
        raise InputError("No good MEG or EEG channel is selected. Sources need one of the two.")
    return good


def with_modality(sensors: Sensors, channels: Sequence[str], modality: Modality) -> list[str]:
    """Return the selection `channels`, changed as little as it takes to model `modality`."""
    if modality_selected(sensors, channels) == modality:
        return list(channels)
    kept = [term for term in split_terms(channels) if _fits(sensors, term, modality)]
    if modality == "meg" or modality == usual_modality(sensors):
        return kept
    of_meg = ["meg"] if modality == "both" and not any(map(is_type_word, kept)) else []
    return [*kept, *of_meg, "eeg"]


def modality_selected(sensors: Sensors, channels: Sequence[str]) -> Modality | None:
    """Return what a selection gives a model; None if it is not one of these sensors."""
    try:
        return modality_of(sensors, modelled(sensors, channels))
    except InputError:
        return None


def _fits(sensors: Sensors, term: str, modality: Modality) -> bool:
    if is_type_word(term):
        return modality != "eeg" and term.lower() in MEG
    try:
        found = modality_of(sensors, select(sensors, term))
    except InputError:  # It is for the step to understand, or to refuse.
        return True
    return found == modality or "both" in (found, modality)


def with_kinds(title: str, modality: Modality | None) -> str:
    """Return a result's `title`, followed by the kinds that it rests on if EEG is among them."""
    return f"{title}, {MODALITY_TITLES[modality]}" if modality and modality != "meg" else title


def modality_named(sensors: Sensors, names: Iterable[str]) -> Modality:
    """Return what the channels of these `names` are. Those that `sensors` lack do not count."""
    rows = [row for name in names if (row := sensors.find(name)) is not None]
    return modality_of(sensors, np.array(rows, int) if rows else None)


def common_mode(sensors: Sensors, rows: Array) -> Array:
    """Return the unit pattern (len(rows), 1) that a change of the EEG's reference adds.

    Without EEG it has no column.
    """
    electric = is_eeg(sensors, rows)
    return (electric / np.sqrt(max(electric.sum(), 1)))[:, None][:, : int(electric.any())]


def without_common_mode(sensors: Sensors, rows: Array, data: Array) -> Array:
    """Return `data` (len(rows), ...) with the mean of the good electrodes taken from the EEG."""
    electric = is_eeg(sensors, rows)
    sound = electric & sensors.good[rows]
    if sound.any():
        sound[sound] = np.isfinite(data[sound]).reshape(sound.sum(), data[0].size).any(axis=1)
    if sound.sum() < 2:
        return data
    centred = data.copy()
    centred[electric] -= data[sound].mean(axis=0)
    return centred


def covariance_without_common_mode(sensors: Sensors, rows: Array, matrix: Array) -> Array:
    """Return the covariance (len(rows), len(rows)) of data that have lost their common mode."""
    return without_common_mode(sensors, rows, without_common_mode(sensors, rows, matrix).T).T
