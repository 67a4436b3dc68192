"""Trains the model that we serve, by its own likelihood, on each user's items in order.

batches.py cuts the sequences into examples. network.py turns their histories into types, loss.py
scores what came next against rival items, and trainer.py follows the gradient.
"""

from .design import Design, designs_for, mean_design
from .learned import Learned
from .sequences import Sequences, ranges
from .trainer import Trainer, one_blas_thread

__all__ = [
    "Design",
    "Learned",
    "Sequences",
    "Trainer",
    "designs_for",
    "mean_design",
    "one_blas_thread",
    "ranges",
]
