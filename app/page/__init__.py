"""The web page at `/`, and its private routes under `/ui/`."""

from .routes import add_page

__all__ = ["add_page"]
