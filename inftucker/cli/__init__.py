"""The ``inftucker`` command."""

from inftucker.cli.run import main

__all__ = ["main"]
