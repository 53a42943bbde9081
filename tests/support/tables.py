"""One comma-separated table, saved as people and spreadsheets do."""


def _titles_changed(text, change):
    titles, _, rows = text.partition("\n")
    return f"{change(titles)}\n{rows}"


SPELLINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "semicolons": lambda text: text.replace(",", ";").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "upper case": lambda text: _titles_changed(text, str.upper).encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n").encode(),
    "title line": lambda text: f"Exported on Monday\n{text}".encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
}
