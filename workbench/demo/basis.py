"""The items that the demo's later chapters build on."""

from typing import NamedTuple

from workbench import api


class Basis(NamedTuple):
    recording: api.Item
    averages: api.Item
    coregistration: api.Item
    forward: api.Item
    noise: api.Item
