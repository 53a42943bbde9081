"""What the user added to a report, as files of its own."""

from pathlib import Path

from workbench.core.data.reports import PinnedView, ReportNotes


def write_text(notes: ReportNotes, path: Path) -> None:
    path.write_text(f"{notes.text}\n", encoding="utf-8", errors="replace")


def write_png(view: PinnedView, path: Path) -> None:
    path.write_bytes(view.png.tobytes())
