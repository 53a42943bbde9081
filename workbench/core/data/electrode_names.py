"""What the label of an EEG channel says: its electrode, and what that was measured against."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

SITE = (
    r"(?:FP|AFP?|AFF|FF?[CT]|F[CT]{2}|F|T|C|[CT]{1,2}P{1,2}|PP?OO?|P|OI?|I|N)(?:Z|1[012]H?|[1-9]H?)"
    r"|[AM][12]|SP[12]"
)
"""The sites of the 10-5 system, the ears, the mastoids and the sphenoidal electrodes."""
LINKED_EARS, AVERAGE = "linked ears", "average"
OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_COMMON = {
    "": r"REF\d?|RF|G[12]|GND|CMS|ORG|0V|",
    LINKED_EARS: r"LE|LM|LINK(ED)?|EARS?|A12|AA|A1\W?A2|M1\W?M2",
    AVERAGE: r"AVG?|AVE|AVR|AR|CAR|AVERAGE",
}
_PREFIX = re.compile(r"^(EEG|POL)[\s_:-]*(?=\w)")
_LEAST_SHARE = 0.7


class Label(NamedTuple):
    """An `electrode` less its `reference`: another electrode, a word such as "average", or "".

    Sites are in capitals, and T3 is T7.
    """

    electrode: str
    reference: str

    @property
    def is_site(self) -> bool:
        return bool(re.fullmatch(SITE, self.electrode))


@lru_cache(4096)
def parsed(name: str) -> Label:
    """Return the parts of a label such as "EEG Fp1-REF", "Fp1.", "T3-T5" or "C3:A2"."""
    text = _PREFIX.sub("", re.sub("[\u2010-\u2014\u2212]", "-", name.strip().upper()))
    text = re.sub(r"-\d+$", "", text)  # A CTF site's number, or the count of a repeated label.
    first, second = (*re.split(r"\s*[-:/]\s*|_(?=REF$)|\s+(?=REF$)", text, maxsplit=1), "")[:2]
    first, second = (OLD_NAMES.get(bare := each.strip(" .()"), bare) for each in (first, second))
    common = (word for word, pattern in _COMMON.items() if re.fullmatch(pattern, second))
    return Label(first, "" if second == first else next(common, second))


def recorded_reference(names: Sequence[str]) -> str:
    """Return what most of the EEG channels `names` were measured against; "" if they do not say."""
    counts = Counter(parsed(name).reference for name in names)
    for reference, count in counts.most_common(1):
        is_shared = count >= max(_LEAST_SHARE * len(names), 2)
        if is_shared or reference in _COMMON:
            return reference
    return ""


def derivations(names: Sequence[str]) -> list[bool]:
    """Return whether each EEG channel is a difference between two electrodes of its own.

    Such a channel is no potential at one place. Those against one shared electrode are.
    """
    shared, labels = recorded_reference(names), list(map(parsed, names))

    def names_an_electrode(text: str) -> bool:
        return bool(re.fullmatch(rf"{SITE}|(EEG ?|[A-Z]{{1,4}}'?)\d+", text))

    return [each.reference != shared and names_an_electrode(each.reference) for each in labels]


def spelt(site: str) -> str:
    """Return a site as it is usually written: FP1 is Fp1."""
    if not re.fullmatch(SITE, site):
        return site
    return site.replace("FP", "Fp").replace("SP", "Sp").replace("Z", "z").replace("H", "h")


def short(name: str) -> str:
    """Return a channel's name without what surrounds its site: "EEG T3-REF" is T3."""
    if not parsed(name).is_site:
        return name
    site = re.match(SITE, _PREFIX.sub("", name.strip().upper()))
    return spelt(site[0]) if site else name
