"""Amplitude, phase and frequency, and their bands, from draws of a complex signal."""

from pm_cgpr.polar.intervals import bands

__all__ = ["bands"]
