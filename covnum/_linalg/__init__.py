"""Stacks of matrices, recursions over time and square roots. Nothing here knows of control."""
