"""The `fmpre` command. Commands import what they need when they run, so `--help` is quick."""

from service.cli.app import main

__all__ = ["main"]
