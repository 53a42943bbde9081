"""Fonts for names in any script, from the packages that the PDF is set in."""

from functools import cache
from importlib.resources import files
from pathlib import Path

from matplotlib import font_manager, ft2font

FONT_PACKAGES = ("manimgx_fonts", "noto_cjk_sans_jp_regular")
_USUAL = "DejaVu Sans"


@cache
def _letters(path: str) -> frozenset[int]:
    return frozenset(ft2font.FT2Font(path).get_charmap())


@cache
def _registered(path: str) -> str:
    """The font's family, by which matplotlib now finds it."""
    font_manager.fontManager.addfont(path)
    return ft2font.FT2Font(path).family_name


def families_for(text: str) -> list[str]:
    """Return the usual font, and then those that have the letters of `text` which it lacks."""
    missing = set(map(ord, text)) - _letters(font_manager.findfont(_USUAL))
    families = [_USUAL]
    for package in FONT_PACKAGES if missing else ():
        for path in map(str, sorted(Path(str(files(package))).glob("*.[ot]tf"))):
            if missing and "Italic" not in Path(path).name and missing & _letters(path):
                missing -= _letters(path)
                families.append(_registered(path))
    return families
