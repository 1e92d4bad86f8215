"""Families: the density of one response given its linear predictor. One family a file."""
