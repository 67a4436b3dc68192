"""`offerset report`: what recorded offers led to, by arm, and the choice model that fits that.

The server's page uses this too, so nothing here loads Arrow.
"""

from .page import html_results
from .results import fitted_model, results_of
from .wording import Section, sections

__all__ = ["Section", "fitted_model", "html_results", "results_of", "sections"]
