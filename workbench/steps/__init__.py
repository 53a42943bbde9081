"""The built-in steps: thin declarations over `core` and `io`, in ms, mm, fT and Hz.

Importing this package registers them.
"""

from workbench.steps import adjustments, arithmetic, averaging, dipoles, events, files, quality

__all__ = ["adjustments", "arithmetic", "averaging", "dipoles", "events", "files", "quality"]
