"""Outputs that do not say whose they are.

Such an output holds numbers, the program's own words, and the free text that the user has kept.
"""
