"""Phase in real time, from past samples alone."""
