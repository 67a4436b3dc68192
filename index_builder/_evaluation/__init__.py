"""`offerset evaluate`: scores our offers and the baselines' by what held-out users took next.

It also repeats the paper's two tables, and writes the report.
"""

from .evaluate import evaluate_log
from .protocols import Protocol
from .report import html_report
from .wording import terminal_tables, verdicts

__all__ = ["Protocol", "evaluate_log", "html_report", "terminal_tables", "verdicts"]
