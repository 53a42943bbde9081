"""Timings beside the peers: `python installers/bootstrap.py benchmark [NAME ...]`.

To add a benchmark, add a module here with a function `measure()` that returns `Row`s.
"""
