"""What the user added to a report, as files of its own."""

from pathlib import Path

from workbench.core.data.reports import WRITTEN, PinnedView, ReportNotes


def write_text(notes: ReportNotes, path: Path) -> None:
    """Write each field under its heading; comments alone need none."""
    headed = [f"{WRITTEN[name]}\n{text}" for name, text in notes.written.items()]
    text = "\n\n".join(headed) if notes.written.keys() - {"text"} else notes.text
    path.write_text(f"{text}\n", encoding="utf-8", errors="replace")


def write_png(view: PinnedView, path: Path) -> None:
    path.write_bytes(view.png.tobytes())
