"""The built-in steps: thin declarations over `core` and `io`, in ms, mm, fT and Hz.

Importing this package registers them.
"""

from workbench.steps import adjustments, averaging, dipoles, events, files

__all__ = ["adjustments", "averaging", "dipoles", "events", "files"]
