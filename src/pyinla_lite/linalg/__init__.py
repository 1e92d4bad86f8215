"""Sparse factorisation: analyse a pattern once, then refactor, solve, invert on the pattern and sample."""
