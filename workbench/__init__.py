"""MEG Workbench. Scripts and plugins import `workbench.api`; the rest is private."""

__version__ = "0.2.0"
