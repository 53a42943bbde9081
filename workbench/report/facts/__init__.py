"""A result as a few plain values. Importing this package registers those of the built-in types."""

from workbench.report.facts import cleaning, clinical, groups, measurements, sources, spectral
from workbench.report.facts.registry import Facts, check_own, declare_facts, facts

__all__ = [
    "Facts",
    "check_own",
    "cleaning",
    "clinical",
    "declare_facts",
    "facts",
    "groups",
    "measurements",
    "sources",
    "spectral",
]
