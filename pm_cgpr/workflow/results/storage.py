"""Pickles of format 1 name this module."""

from pm_cgpr.results.fit import from_bytes

__all__ = ["from_bytes"]
