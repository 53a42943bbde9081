"""The reference that a user's words mean, and averages taken against it."""

from collections.abc import Sequence
from dataclasses import replace

from workbench.core.data import Evoked, Reference, Sensors
from workbench.core.errors import InputError, listing

_EARS = (("A1", "A2"), ("M1", "M2"), ("TP9", "TP10"))
_WORDS_FOR_EARS = {"ears": _EARS, "linked ears": _EARS, "linked-ears": _EARS, "mastoids": _EARS[1:]}


def reference_of(sensors: Sensors, names: Sequence[str]) -> Reference:
    """Return the reference of "average" or no name, "ears", "mastoids", or electrodes' `names`."""
    if len(sensors.of_kind("eeg")) < 2:
        bipolar = " Bipolar derivations have no reference to change." * ("bipolar" in sensors.kinds)
        raise InputError(f"A reference needs two good EEG electrodes at least.{bipolar}")
    words = " ".join(names).lower()
    if words in ("", "average"):
        return Reference()
    if pairs := _WORDS_FOR_EARS.get(words):
        found = (pair for pair in pairs if all(_is_electrode(sensors, name) for name in pair))
        if not (names := next(found, ())):
            sought = ", or ".join(" and ".join(pair) for pair in pairs)
            raise InputError(
                f"Linked {words.split()[-1]} need {sought}. Name the electrodes to use."
            )
    rows = sorted(set(map(sensors.index, names)))
    if others := [row for row in rows if sensors.kinds[row] != "eeg"]:
        raise InputError(
            f"Only EEG electrodes can be the reference, not {listing(sensors.names_of(others))}."
        )
    if bad := [row for row in rows if not sensors.good[row]]:
        raise InputError(
            f"The reference {listing(sensors.names_of(bad))} is marked bad, and would spoil every "
            "channel. Choose another, or rebuild it first."
        )
    return Reference(sensors.names_of(rows))


def against(evoked: Evoked, reference: Reference) -> Evoked:
    """Return the average and its trials against `reference`, without the standard errors.

    Those depend on the correlations between electrodes, which an average does not keep.
    """
    changed = evoked.with_sensors(replace(evoked.sensors, reference=reference))
    noise, epochs = evoked.plus_minus, evoked.epochs
    if noise is not None:
        changed.sensors.projector.apply(noise := noise.copy())
    if epochs:
        sensors = replace(epochs.recording.sensors, reference=reference)
        epochs = replace(epochs, recording=replace(epochs.recording, sensors=sensors))
    return replace(changed, standard_error=None, plus_minus=noise, epochs=epochs)


def _is_electrode(sensors: Sensors, name: str) -> bool:
    return (row := sensors.find(name)) is not None and sensors.kinds[row] == "eeg"
