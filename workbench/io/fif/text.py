"""FIF text is Latin-1. Other letters are stored as character references, such as `&#024038;`."""

import re
import sys

_LATIN_1 = range(256)


def to_fif(text: str) -> str:
    """Return the text with the letters that Latin-1 lacks written as numbered references.

    mne turns these back into letters only if they have six digits.
    """
    if all(ord(letter) in _LATIN_1 for letter in text):
        return text
    return re.sub(r"[^\x00-\xff]|&", lambda found: f"&#{ord(found[0]):06};", text)


def from_fif(text: str) -> str:
    """Decode the shorter references that mne writes but does not read."""

    def letter(found: re.Match[str]) -> str:
        code = int(found[1])
        is_letter = len(_LATIN_1) <= code <= sys.maxunicode and not 0xD800 <= code <= 0xDFFF
        return chr(code) if is_letter else found[0]

    return re.sub(r"&#([0-9]{3,7});", letter, text)
