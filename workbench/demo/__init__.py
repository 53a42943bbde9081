"""A study of a simulated patient, which needs no download."""

from workbench.demo.build import build_demo

__all__ = ["build_demo"]
