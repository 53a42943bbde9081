"""The fonts of the PDF and of its figures: the system's, and in the bundle its own Noto."""

import re
import unicodedata
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from workbench import places
from workbench.core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.text import Text

_FIGURE_FAMILY = "DejaVu Sans"
# Patterns of families, the best first.
_PREFERRED = ("Noto Sans", "Noto Sans CJK JP", "Noto Sans .*", "DejaVu Sans", "Arial", ".*")
_VARIATION_SELECTOR = re.compile("[\ufe00-\ufe0f\U000e0100-\U000e01ef]")


@cache
def installed() -> Any:
    """Return the `typst.Fonts`. Figures use this list too, since matplotlib's own goes stale."""
    import matplotlib
    import typst

    fonts = typst.Fonts(font_paths=[*places.bundled_font_folders()])
    if any(each.path for each in fonts.fonts()):
        return fonts
    # A cluster's node may have no font at all, and can still print Latin names.
    return typst.Fonts(font_paths=[Path(matplotlib.get_data_path(), "fonts", "ttf")])


@cache
def _letters(path: str, index: int = 0) -> frozenset[str]:
    from matplotlib.ft2font import FT2Font

    try:
        return frozenset(map(chr, FT2Font(path, face_index=index).get_charmap()))
    except (OSError, RuntimeError):  # It is damaged, or has only bitmaps.
        return frozenset()


def _rank(font: Any) -> tuple[object, ...]:
    place = next(k for k, each in enumerate(_PREFERRED) if re.fullmatch(each, font.family))
    is_plain = (font.style, font.weight, font.stretch) == ("normal", 400, 1)
    return not is_plain, place, font.family


def fonts_for(text: str, at_hand: frozenset[str] = frozenset()) -> list[Any]:
    """Return the `typst.FontInfo`s that have the letters of `text`, but for those `at_hand`.

    A letter that no font has is refused: it would print as a box, in what may be a patient's name.
    """
    missing = {each for each in set(text) - at_hand if _has_shape(each)}
    if not missing:
        return []
    # A font of last resort has a box for every letter.
    fonts = (e for e in installed().fonts() if e.path and not re.search("Last ?Resort", e.family))
    found = []
    for font in sorted(fonts, key=_rank):
        if not missing.isdisjoint(letters := _letters(font.path, font.index)):
            found.append(font)
            if not (missing := missing - letters):
                return found
    installed.cache_clear()  # The next try finds what has been installed by then.
    letter = min(missing, key=text.index)
    code = f"U+{ord(letter):04X} {unicodedata.name(letter, '')}".strip()
    raise InputError(
        f"No font on this computer has the letter “{letter}” ({code}), so the report would show "
        "a box in its place. Install a font that has it, or write the text without it. On Debian "
        "and Ubuntu, fonts-noto-core and fonts-noto-cjk have most scripts."
    )


def _has_shape(letter: str) -> bool:
    is_blank = letter.isspace() or unicodedata.category(letter) in ("Cc", "Cf")
    return not (is_blank or _VARIATION_SELECTOR.match(letter))


@cache
def _register(path: str) -> None:
    from matplotlib.font_manager import fontManager

    fontManager.addfont(path)


def add_fonts(text: "Text") -> None:
    """Give a figure's text the fonts that have the letters which the usual one lacks."""
    from matplotlib.font_manager import findfont
    from matplotlib.ft2font import FT2Font

    for font in fonts_for(text.get_text(), _letters(findfont(_FIGURE_FAMILY))):
        _register(font.path)
        family = FT2Font(font.path, face_index=font.index).family_name
        text.set_fontfamily([*text.get_fontfamily(), family])
