"""The `offerset` command: its arguments, what each command does, and what it prints."""

from .entry import main

__all__ = ["main"]
