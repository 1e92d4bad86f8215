"""Graphs and coordinates."""
