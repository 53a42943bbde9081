"""A time-frequency result as tiles, and their values as they are shown."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from workbench.core.data import Array, Sensors
from workbench.core.data.kinds import KINDS, MEG
from workbench.core.data.layout import sites
from workbench.core.data.power_change import RATIO
from workbench.core.data.time_frequency import TimeFrequency
from workbench.core.feedback import tracked
from workbench.gui.views.time_frequency.image import Box
from workbench.gui.views.time_frequency.scale import PlaneScale
from workbench.gui.views.time_frequency.tiles import Tile

_COLUMNS = 60
# Not the very largest, so that one broken channel does not wash out the rest.
_PERCENTILE = 99.8


def groups_of(result: TimeFrequency) -> list[tuple[str, str]]:
    """The titles and names of the ways to tile a result, the usual one first."""
    if result.sensors is None:
        return [("All signals", "misc")]
    kinds = sorted(set(result.kinds), key=list(KINDS).index)
    groups = [(result.sensors.title(kind), kind) for kind in kinds]
    if set(MEG) <= set(kinds):
        groups.append(("Triplets", "meg"))
    # Stored values may be statistics, which do not add; and a mask is for single channels.
    if len(result.grad_pairs) and result.unit is None and result.significant is None:
        groups.insert(0, ("Gradiometer pairs", "pairs"))
    return groups


def tiles_of(result: TimeFrequency, group: str) -> tuple[list[Tile], Sensors | None]:
    """With the sensors if the tiles stand on their helmet. Bad channels keep their places."""
    sensors, kinds = result.sensors, {"pairs": ("grad",), "meg": MEG}.get(group, (group,))
    rows = {int(at): row for row, at in enumerate(result.sensor_rows)}
    found = []
    for number, site in enumerate(sites(sensors) if sensors else ()):
        assert sensors
        own = [
            at for at in site if sensors.kinds[at] in kinds and (at in rows or not sensors.good[at])
        ]
        if group == "pairs" and len(own) == 2 and all(at in rows for at in own):
            name = " + ".join(sensors.names_of(own))
            found.append(Tile(name, tuple(rows[at] for at in own), number))
        else:
            found += [
                Tile(sensors.names[at], (rows[at],) if at in rows else (), number) for at in own
            ]
    if any(tile.rows for tile in found):
        return found, sensors
    loose = [row for row, kind in enumerate(result.kinds) if kind in kinds]
    return [Tile(result.names[row], (row,), place) for place, row in enumerate(loose)], None


@dataclass(eq=False)
class TilePlanes:
    """One `measure` of a `group` of tiles. `small` gathers their thumbnails as they arrive."""

    result: TimeFrequency
    measure: str
    group: str
    small: dict[int, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.tiles, self.sensors = tiles_of(self.result, self.group)
        self.good = [number for number, tile in enumerate(self.tiles) if tile.rows]
        count = len(self.result.times)
        self._starts = np.linspace(0, count, min(count, _COLUMNS), endpoint=False).astype(int)

    def unit(self, tile: Tile) -> str:
        return self.result.unit_of(self.measure, tile.rows[0]) if tile.rows else ""

    def read(self, tiles: list[Tile]) -> list[Array]:
        """Each tile's values (frequencies, times). Slow the first time."""
        result, found = self.result, {}
        for size in {len(tile.rows) for tile in tiles}:
            alike = [tile for tile in tiles if len(tile.rows) == size]
            values = result.pairs(self.measure, [tile.rows for tile in alike])
            for tile, plane in zip(alike, values, strict=True):
                found[tile] = plane * result.factor_of(self.measure, tile.rows[0])
        return [found[tile] for tile in tiles]

    def shrunk(self, values: Array) -> Array:
        """The means of `values` (..., times) over the columns of a thumbnail."""
        widths = np.diff(self._starts, append=values.shape[-1])
        return np.add.reduceat(values, self._starts, axis=-1, dtype=float) / widths

    def thumbnails(self, numbers: list[int]) -> dict[int, Array]:
        planes = self.read([self.tiles[each] for each in numbers])
        return dict(zip(numbers, map(self.shrunk, planes), strict=True))

    @cached_property
    def clear(self) -> Array:
        """The cells of a thumbnail that are outside the edge zone."""
        return self.shrunk(self.result.edge_zone) < 0.5

    def significant(self, tile: Tile) -> Array | None:
        mask = self.result.significant
        return None if mask is None else np.logical_or.reduce(mask[list(tile.rows)])

    @cached_property
    def strong(self) -> dict[int, Array]:
        """The cells of each thumbnail that are drawn in full colour."""
        masks = {number: self.significant(self.tiles[number]) for number in self.good}
        return {
            number: self.clear if mask is None else self.shrunk(mask) > 0
            for number, mask in masks.items()
        }

    def scale_for(self, values: Array, percentile: float = 100) -> PlaneScale:
        result = self.result
        unit = result.unit_of(self.measure)
        signed = unit == RATIO or result.is_signed(self.measure)
        return PlaneScale.covering(values, signed, percentile, unit)

    def scales(self) -> dict[str, PlaneScale]:
        """One for each unit, over the thumbnails so far."""
        alike: dict[str, list[Array]] = {}
        for number, plane in self.small.items():
            alike.setdefault(self.unit(self.tiles[number]), []).append(plane[self.clear])
        return {unit: self.scale_for(np.array(each), _PERCENTILE) for unit, each in alike.items()}

    def strongest(self) -> int:
        """The tile that departs most from no change, among those in the first one's unit."""
        unit = self.unit(self.tiles[self.good[0]])
        scale = self.scales()[unit]
        sizes = {
            number: np.nansum(scale.places(plane[self.strong[number]].clip(scale.low)) ** 2)
            for number, plane in self.small.items()
            if self.unit(self.tiles[number]) == unit
        }
        return max(sizes, key=sizes.__getitem__)

    def peak_of(self, number: int) -> tuple[float, float]:
        """The time (s) and frequency (Hz) at which a tile departs most from no change."""
        scale = self.scales()[self.unit(self.tiles[number])]
        sizes = (
            np.nan_to_num(np.abs(scale.places(self.small[number])), posinf=0) * self.strong[number]
        )
        row, place = np.unravel_index(sizes.argmax(), sizes.shape)
        return float(self.shrunk(self.result.times)[place]), float(self.result.frequencies[row])

    def cells_in(self, box: Box) -> Array:
        """Where (frequencies, times) the box is, less the edge zone."""
        times, frequencies = self.result.times, self.result.frequencies[:, None]
        during = (times >= box[0] - 1e-7) & (times <= box[1] + 1e-7)
        within = (frequencies >= box[2] - 1e-7) & (frequencies <= box[3] + 1e-7)
        return during & within & ~self.result.edge_zone

    def mapped_with(self, tile: Tile) -> list[Tile]:
        """One tile for each site, of this one's sensor type: planar gradiometers go in pairs."""
        kind = self.result.kinds[tile.rows[0]]
        paired = kind == "grad" and groups_of(self.result)[0][1] == "pairs"
        return [each for each in tiles_of(self.result, "pairs" if paired else kind)[0] if each.rows]

    def site_means(self, tiles: list[Tile], box: Box) -> Array:
        """The mean in the box for each of `tiles`; NaN for half a pair, whose power is less."""
        cells, whole = self.cells_in(box), max(len(tile.rows) for tile in tiles)
        means = [
            self.read([tile])[0][cells].mean() if len(tile.rows) == whole else np.nan
            for tile in tracked(tiles)
        ]
        return np.array(means, float)
