"""Offline work: reads files, embeds logs, and plans and builds indexes."""

from ._api import build_index, compact_index, create_index, rollback_index

__all__ = ["build_index", "compact_index", "create_index", "rollback_index"]
