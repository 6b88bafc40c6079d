"""A module for each subcommand, with `configure(parser)` and `run(arguments) -> int`.

Its docstring is its help. Every run imports them all, so they import slow libraries lazily.
"""
