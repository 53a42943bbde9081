"""A study of a simulated patient, which needs no download."""

from workbench.demo.build import build_demo
from workbench.demo.rest import write_cohort

__all__ = ["build_demo", "write_cohort"]
