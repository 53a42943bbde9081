"""Which messages belong to an item, and which warnings it inherits."""

from collections.abc import Sequence

from workbench.core.errors import listing
from workbench.core.messages import Note, by_rank, doubts_among, head_title
from workbench.study.graph import Graph, Item

SHIELDED = "Recorded with internal active shielding"
_SSS_STEP = "sss"


def _standing(graph: Graph, item: Item, work: Sequence[Item]) -> list[str]:
    """Its messages, but for the call for SSS where SSS is part of the `work` on it."""
    is_met = any(SHIELDED in text for text in item.warnings) and any(
        each.step == _SSS_STEP and item in graph.ancestry(each) for each in work
    )
    return [text for text in item.warnings if not (is_met and text.startswith(SHIELDED))]


def first_told(graph: Graph, item: Item) -> tuple[str, ...]:
    """Return the messages that stand with an item in a list of all items.

    A note that an input has too stands with that input alone. A warning stays with each result
    that raised it.
    """
    earlier = graph.ancestry(item)[:-1] if item.notes else []
    known = {text for each in earlier for text in each.warnings}
    own = _standing(graph, item, graph.chain(item)) if item.warnings else []
    return by_rank(text for text in own if not (isinstance(text, Note) and text in known))


def bearing_on(graph: Graph, items: Sequence[Item], remarks: Sequence[str] = ()) -> tuple[str, ...]:
    """Return what to tell with these results, each text once.

    Their own warnings come first, then those among the view's `remarks`, then those of all that
    they rest on, the nearest first and under its name. The notes are their own and the view's,
    and whose head was used.
    """
    own, sources = list[str](), dict[str, list[str]]()
    for item in items:
        chain = graph.chain(item)
        work = graph.ancestry(chain[-1])
        for each in work[::-1]:
            for text in _standing(graph, each, work):
                if each in chain or (isinstance(text, Note) and head_title(text)):
                    own.append(text)
                elif not isinstance(text, Note):
                    sources.setdefault(text, []).append(f"“{graph.title(graph.original(each))}”")
    inherited = [
        f"From {listing(dict.fromkeys(names), 2)}: {text}"
        for text, names in sources.items()
        if text not in doubts_among(own)
    ]
    messages = [text for text in own if text not in sources or not isinstance(text, Note)]
    messages += [text for text in remarks if text not in sources]
    return by_rank([*messages, *inherited])
