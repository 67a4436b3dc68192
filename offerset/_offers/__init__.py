"""The one path that every offer takes, whichever way its request came in.

    request → the user's events → resolved query → search → offer → record

pipeline.py has the steps. The library, the server, the command line, batches and the page all
call `Pipeline.answer`.
"""

from .baselines import baseline_offer
from .pipeline import HistoryLimits, Pipeline
from .resolving import WEIGHTED_ENTRIES, resolve

__all__ = ["WEIGHTED_ENTRIES", "HistoryLimits", "Pipeline", "baseline_offer", "resolve"]
