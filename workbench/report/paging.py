"""How much evidence fits the report's main part. Heights are estimates, in inches."""

import math

from workbench.report.document import WIDTH_INCHES, Block, Part

MAIN_PAGES = 6
_PAGE = {"a4": 10.1, "us-letter": 9.4}
_LINE, _ROW, _GAP, _HEADING, _LETTERS = 0.165, 0.2, 0.1, 0.35, 118
# The layout shrinks the pictures of a page's sheets by up to this share to fit one more.
_GIVE = 0.12


def _lines(text: str, letters: float = _LETTERS) -> int:
    return sum(math.ceil(len(each) / letters) or 1 for each in text.split("\n"))


def _block_height(block: Block) -> float:
    match block["kind"]:
        case "picture":
            caption = _lines(block["caption"]) * _LINE * bool(block["caption"])
            return float(min(block["inches"], WIDTH_INCHES) / block["aspect"] + caption)
        case "facts":
            rows = math.ceil(len(block["rows"]) / block.get("columns", 2))
            return float(rows * _ROW + sum(_lines(text) for _, text in block["long"]) * _LINE)
        case "table":
            room = [_LETTERS * each / sum(block["widths"]) for each in block["widths"]]
            rows = [block["titles"], *block["rows"]]
            return sum(_ROW + _LINE * (max(map(_lines, row, room)) - 1) for row in rows)
        case "list":
            return sum(map(_lines, block["items"])) * _LINE
    return _lines(block["text"]) * _LINE + _GAP * (block["kind"] != "paragraph")


def height_of(part: Part) -> float:
    return _HEADING + sum(_block_height(each) + _GAP for each in part.blocks)


def pages_of(parts: list[Part], paper: str) -> float:
    """Return about how many pages the parts fill, after a first page of its own."""
    page = _PAGE[paper]
    front = sum(height_of(each) for each in parts if each.role)
    filled = max(front + 2, page)  # The title and the signatures.
    give = 0.0
    for part in (each for each in parts if not each.role):
        height, left = height_of(part), -filled % page
        pictures = sum(_block_height(each) for each in part.blocks if each["kind"] == "picture")
        give = (give * (left > 0) + _GIVE * pictures) * part.sheet
        if part.sheet and height - give > left:
            filled, give = filled + left + height, _GIVE * pictures
        else:
            filled += min(height, left) if part.sheet else height
    return filled / page
