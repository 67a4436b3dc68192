"""Serving with the shards on Ray Serve."""
