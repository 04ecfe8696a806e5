"""Statements proved for matrices of every size. Each module is one topic."""
