"""`offerset batch`: an offer for every user in a file, in local processes or on Ray Data."""

from .job import write_offers
from .offers import Job

__all__ = ["Job", "write_offers"]
