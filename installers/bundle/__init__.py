"""The self-contained desktop bundle. `python installers/bootstrap.py bundle` builds it."""
