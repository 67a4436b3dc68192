"""What users do, and what they were offered.

A `Tracker` stands between a request and the search. It adds the user's stored events, picks their
arm of an experiment, and has the offer recorded. The store is in SQLite or PostgreSQL.
"""

from .experiment import Experiment
from .opening import open_store
from .records import Event, OfferRecord, Shown
from .store import EventStore
from .tracker import MOST_EVENTS, RETENTION_DAYS, Tracker, events_are_off

__all__ = [
    "MOST_EVENTS",
    "RETENTION_DAYS",
    "Event",
    "EventStore",
    "Experiment",
    "OfferRecord",
    "Shown",
    "Tracker",
    "events_are_off",
    "open_store",
]
