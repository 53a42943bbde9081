"""The MEG's channels in a lane for each region of the helmet."""

from collections.abc import Sequence

from workbench.core.data import Sensors
from workbench.core.data.kinds import MEG
from workbench.core.signal.montage import Trace

_LOBES = ("temporal", "frontal", "parietal", "occipital")


def region_lanes(sensors: Sensors, traces: Sequence[Trace]) -> dict[str, list[Trace]]:
    """Return the `traces` of one type by region, with left above right so that the sides compare.

    The type is the planar gradiometers if there are any, since they peak above a source. Channels
    of no region get a lane of their own.
    """
    kind = next((each for each in MEG if any(trace.kind == each for trace in traces)), None)
    own, lanes = [trace for trace in traces if trace.kind == kind], {}
    for lobe in _LOBES:
        for side in ("Left", "Right"):
            names = set(sensors.regions.get(f"{side}-{lobe}", ()))
            lanes[f"{side[0]} {lobe}"] = [trace for trace in own if trace.label in names]
    placed = {trace for members in lanes.values() for trace in members}
    lanes["Other MEG" if placed else "MEG"] = [trace for trace in own if trace not in placed]
    return {title: members for title, members in lanes.items() if members}
