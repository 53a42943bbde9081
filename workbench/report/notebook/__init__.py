"""Results at a prompt and in a notebook. Importing this package registers the built-in types'."""

from workbench.report.notebook import briefs, summaries

__all__ = ["briefs", "summaries"]
