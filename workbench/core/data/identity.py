"""Who was measured, when and by whom."""

import re
import unicodedata
from dataclasses import replace

from workbench.core.record import record

_NOBODY = re.compile(r"(mne.?)?anon(ym[a-z]*)?|unknown|none|n/?a|x+|0+|removed|de-?identified")
_PERSONAL = ("id", "birth_date", "sex", "hand")


@record("identity")
class Identity:
    """The people, numbers and dates that a file names.

    All is text, and empty if unknown. Dates are as 1970-12-31. `others` are further names and
    numbers that point to a person, such as the referring physician.
    """

    given_name: str = ""
    family_name: str = ""
    id: str = ""
    birth_date: str = ""
    sex: str = ""
    hand: str = ""
    measurement_date: str = ""
    operator: str = ""
    comments: str = ""
    others: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.given_name} {self.family_name}".strip()


def person_in(header: Identity) -> Identity:
    """Return what a header says of the patient alone, without an anonymiser's stand-ins."""
    names = header.given_name, header.family_name
    given, family, code = ("" if _is_stand_in(each) else each for each in (*names, header.id))
    born = "" if any(map(_is_stand_in, names)) else header.birth_date  # It was shifted.
    return Identity(given, family, code, born, header.sex, header.hand)


def completed(person: Identity, more: Identity) -> Identity:
    """Return `person` with what only `more` knows."""
    named = person if person.name else more
    known = {name: getattr(person, name) or getattr(more, name) for name in _PERSONAL}
    return replace(person, given_name=named.given_name, family_name=named.family_name, **known)


def difference(first: Identity, second: Identity, by_id: bool = True) -> str:
    """Return what shows that two headers are of different people, such as "name"; "" if nothing.

    Without `by_id` identifiers are not compared: scanners and MEG systems number differently.
    """
    if first.name and second.name and not _is_one_name(first.name, second.name):
        return "name"
    if first.birth_date and second.birth_date and first.birth_date != second.birth_date:
        return "date of birth"
    if {first.sex, second.sex} == {"male", "female"}:
        return "sex"
    is_settled = all([first.name, second.name, first.birth_date, second.birth_date])
    codes = {"".join(_words(each.id)).lstrip("0") for each in (first, second)}
    return "ID" if by_id and not is_settled and len(codes - {""}) > 1 else ""


def _is_stand_in(text: str) -> bool:
    return bool(_NOBODY.fullmatch(text.strip(" []").casefold()))


def _words(text: str) -> list[str]:
    """Müller, Mueller and MULLER are one word."""
    letters = unicodedata.normalize("NFKD", text.casefold().translate({0xF8: "o", 0xE6: "a"}))
    bare = "".join(each for each in letters if not unicodedata.combining(each) and each not in "'’")
    return re.findall(r"[^\W\d_]+|\d+", re.sub("(?<=[aou])e|(?<=a)a", "", bare))


def _is_one_name(first: str, second: str) -> bool:
    """In any order, and one of them may lack a middle name or have initials."""
    short, long = sorted(map(_words, (first, second)), key=len)

    def matches(word: str, other: str) -> bool:
        is_initial = min(len(word), len(other)) == 1 and word.isalpha()
        return word[0] == other[0] if is_initial else word == other

    if "".join(short) == "".join(long):
        return True
    for word in sorted(short, key=len, reverse=True):
        if (match := next((other for other in long if matches(word, other)), None)) is None:
            return False
        long.remove(match)
    return True
