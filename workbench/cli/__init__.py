"""The command line. Only opening the window imports Qt."""

from workbench.cli.main import main

__all__ = ["main"]
