"""Simulated shoppers, who follow a known choice model. It shares no code with the product."""

import numpy as np
from twin import unit


class Shoppers:
    def __init__(self, vectors, prior, sigma, no_choice_utility, seed=0):
        self.vectors, self.prior, self.rng = unit(vectors), prior, np.random.default_rng(seed)
        self.sigma, self.no_choice_utility = sigma, no_choice_utility

    def chances(self, history, offered):
        """Of taking each offered item."""
        cosines = self.vectors[history] @ self.vectors[offered].T
        odds = np.exp((cosines - self.no_choice_utility) / self.sigma + self.prior[offered])
        odds *= cosines > 0
        return (odds / (1 + odds.sum(axis=1, keepdims=True))).mean(axis=0)

    def choice(self, history, offered):
        """An offered item, or None."""
        place = np.cumsum(self.chances(history, offered)).searchsorted(self.rng.random())
        return offered[place] if place < len(offered) else None
