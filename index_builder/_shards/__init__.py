"""Builds an index in shards, so that no process holds more than one of them."""
