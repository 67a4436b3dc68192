"""Serving with the shards on Ray Serve: their deployment, and the workers' client for them."""

from .client import RayShards
from .deployment import deployed

__all__ = ["RayShards", "deployed"]
