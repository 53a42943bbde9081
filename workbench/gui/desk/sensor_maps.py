"""The maps of a set of sensors, which are too slow to set up on the GUI thread."""

from contextlib import suppress

from workbench.core.data import Averages, Findings, Sensors
from workbench.core.data.modalities import usual_modality
from workbench.core.errors import InputError
from workbench.core.forward.field_maps.helmet import HelmetMap, unmarked_faults
from workbench.core.forward.field_maps.voltages import VoltageMap
from workbench.core.running.memory import record_cache


@record_cache(4)
def _helmet_map(sensors: Sensors, left_out: tuple[str, ...]) -> HelmetMap:
    return HelmetMap(sensors.with_bads(left_out) if left_out else sensors)


def helmet_map(sensors: Sensors, left_out: tuple[str, ...] = ()) -> HelmetMap:
    return _helmet_map(sensors, left_out)


@record_cache(4)
def _voltage_map(sensors: Sensors, left_out: tuple[str, ...]) -> VoltageMap:
    return VoltageMap(sensors.with_bads(left_out) if left_out else sensors)


def voltage_map(sensors: Sensors, left_out: tuple[str, ...] = ()) -> VoltageMap:
    return _voltage_map(sensors, left_out)


def usual_map(sensors: Sensors, left_out: tuple[str, ...] = ()) -> HelmetMap | VoltageMap:
    """The field's map, and without MEG the potential's."""
    is_eeg = usual_modality(sensors) == "eeg"
    return (voltage_map if is_eeg else helmet_map)(sensors, left_out)


def prepare_maps(result: Averages | Findings) -> None:
    """Have the first average's maps in the caches before a view asks. Call it on a worker."""
    if isinstance(result, Findings):
        for evoked in result.evokeds[:1]:
            _ = usual_map(evoked.sensors, unmarked_faults(evoked)).covered
        return
    evoked = result.conditions[0]
    sensors, faults = evoked.sensors, unmarked_faults(evoked, "both")
    with suppress(InputError):
        _ = usual_map(sensors, faults).covered
    with suppress(InputError):
        if "eeg" in sensors.kinds:
            voltage_map(sensors, faults)
