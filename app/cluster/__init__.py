"""Serving with the shards on Ray: their actors, and the workers' client for them."""

from .client import RayShards
from .deployment import Deployment, deployed

__all__ = ["Deployment", "RayShards", "deployed"]
