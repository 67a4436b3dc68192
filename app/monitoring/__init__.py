"""What a server tells its operator: Prometheus metrics, JSON logs and the live audit."""

from .audit import Audit
from .logs import LOG_CONFIG, current_request_id, log_request, logger
from .metrics import Metrics, compaction_counters, count_in, scrape

__all__ = [
    "LOG_CONFIG",
    "Audit",
    "Metrics",
    "compaction_counters",
    "count_in",
    "current_request_id",
    "log_request",
    "logger",
    "scrape",
]
