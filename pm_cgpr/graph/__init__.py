"""The one way in to evaluate a PyTensor graph. `benchmarks/graphs.py` shows why it exists."""

from pm_cgpr.graph.evaluator import KEEPING_SETTINGS, Evaluator

__all__ = ["KEEPING_SETTINGS", "Evaluator"]
