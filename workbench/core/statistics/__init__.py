"""Cluster permutation tests, and corrections for multiple comparisons."""
