"""The `beamtrack` command. Each module of `commands` is a subcommand; the rest is shared."""

from .entry import main

__all__ = ["main"]
