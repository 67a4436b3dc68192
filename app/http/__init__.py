"""The HTTP server.

launch.py starts the workers, and application.py puts one worker's routes together.
"""

from .launch import free_port, serve

__all__ = ["free_port", "serve"]
