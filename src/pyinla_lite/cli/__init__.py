"""The `pyinla-lite` command."""

from pyinla_lite.cli.commands import main

__all__ = ["main"]
