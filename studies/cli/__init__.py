"""The `dmpc` command. Each subcommand imports what it needs when it runs."""

from studies.cli.entry import main

__all__ = ["main"]
