"""The averaging categories and rejection limits that a Neuromag recording stores."""

from typing import Any

from workbench.core.data import Category, Transition

_BEFORE_THE_EVENT = 1


def stored_averaging(info: Any) -> tuple[tuple[Category, ...], dict[str, float], dict[str, float]]:
    """Return the enabled categories, and the largest and least amplitudes (SI) by type."""
    import mne

    try:
        settings = mne.AcqParserFIF(info)
        events = {event["index"]: _transition(event) for event in settings.events}
        categories = tuple(
            Category(
                category["comment"] or f"Category {category['index']}",
                (category["start"], category["end"]),
                events[category["event"]],
                events[category["reqevent"]] if category["reqevent"] else None,
                category["reqwhen"] == _BEFORE_THE_EVENT,
                category["reqwithin"],
            )
            for category in settings.categories
        )
    except (ValueError, LookupError):  # Other systems, and old files, store none.
        return (), {}, {}
    return categories, dict(settings.reject), dict(settings.flat)


def _transition(event: Any) -> Transition:
    bits = (int(event[name]) for name in ("oldbits", "oldmask", "newbits", "newmask"))
    old_bits, old_mask, new_bits, new_mask = bits
    return Transition(event["channel"], old_bits, old_mask, new_bits, new_mask, event["delay"])
