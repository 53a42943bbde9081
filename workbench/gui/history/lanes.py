"""Laying a study out like a railway map: a row for each step, a lane for each result in use."""

from dataclasses import dataclass
from itertools import count

from workbench.study.graph import Graph, Item


@dataclass(frozen=True)
class Stop:
    """Where an item stands. Its lane is its own from `row` down to `last_use`."""

    item: Item
    row: int
    lane: int
    last_use: int


def _depth_first(graph: Graph) -> list[Item]:
    """Inputs first, and short branches before long ones, so that few lanes are open at once."""
    weight = {item.number: len(graph.descendants(item)) for item in graph}
    placed: dict[int, Item] = {}
    waiting = [item for item in graph if not item.sources][::-1]
    while waiting:
        item = waiting.pop()
        placed[item.number] = item
        ready = [each for each in graph.dependants(item) if placed.keys() >= set(each.sources)]
        waiting += sorted(ready, key=lambda each: (weight[each.number], each.number), reverse=True)
    return list(placed.values())


def lay_out(graph: Graph) -> dict[int, Stop]:
    """The stops by item number, from the top. No lane runs through another item's stop."""
    order = _depth_first(graph)
    rows = {item.number: row for row, item in enumerate(order)}
    stops: dict[int, Stop] = {}
    holders: dict[int, Stop] = {}
    for row, item in enumerate(order):
        inputs = [stops[number] for number in item.sources]
        ending = [each.lane for each in inputs if each.last_use == row]
        taken = {lane for lane, holder in holders.items() if holder.last_use >= row}
        lane = min(ending) if ending else next(k for k in count() if k not in taken)
        last_use = max((rows[each.number] for each in graph.dependants(item)), default=row)
        stops[item.number] = holders[lane] = Stop(item, row, lane, last_use)
    return stops
