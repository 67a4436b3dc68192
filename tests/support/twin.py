"""The choice model and greedy in plain NumPy. It shares no code with the product."""

import numpy as np


def unit(vectors):
    vectors = np.asarray(vectors, np.float64)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


class Twin:
    def __init__(self, vectors, sigma, no_choice_utility, prior=None):
        self.vectors = unit(vectors)
        self.prior = np.zeros(len(vectors)) if prior is None else np.asarray(prior, np.float64)
        self.sigma, self.no_choice_utility = sigma, no_choice_utility

    def attraction(self, history):
        """a(v, u), as [items, entries]."""
        cosines = self.vectors @ unit(history).T
        exponents = (cosines - self.no_choice_utility) / self.sigma + self.prior[:, None]
        return np.where(cosines > 0, np.exp(exponents), 0)

    def conversion(self, rows, history, weights=None):
        totals = self.attraction(history)[list(rows)].sum(axis=0)
        return np.average(totals / (1 + totals), weights=weights)

    def probabilities(self, rows, history, weights=None):
        a = self.attraction(history)[list(rows)]
        return np.average(a / (1 + a.sum(axis=0)), axis=1, weights=weights)

    def greedy(self, history, k, weights=None, excluded=()):
        a, totals, rows = self.attraction(history), np.ones(len(history)), []
        free = np.ones(len(a), bool)
        free[list(excluded)] = False
        while len(rows) < k and free.any():
            gains = np.average(a / totals / (totals + a), axis=1, weights=weights)
            rows.append(int(np.where(free, gains, -1).argmax()))
            free[rows[-1]] = False
            totals += a[rows[-1]]
        return rows

    def revenue(self, rows, history, prices):
        return self.probabilities(rows, history) @ np.asarray(prices)[list(rows)]


class UserModelTwin:
    """From a history's vectors, oldest first, to its types, as docs/how-it-works.md has it."""

    def __init__(self, arrays):
        self.arrays = {name: np.asarray(array, np.float64) for name, array in arrays.items()}

    def types(self, entries, weights=None):
        """The types and their weights. With `weights`, all of them must be above 0."""
        own, entries = self.arrays, np.asarray(entries, np.float64)
        ages = np.arange(len(entries))[::-1]
        factors = own["decays"] ** ages[-100:, None, None]
        x = unit((factors * entries[-100:, None]).sum(axis=0))
        with_one = np.append(x, 1)
        hidden = (own["values"] @ with_one) * np.maximum(0, own["gates"] @ with_one)
        context = (own["mix"] * x).sum(axis=0) + hidden @ own["output"]
        last = len(own["blends"]) - 1
        types = unit(entries + own["blends"][np.minimum(ages, last), None] * context)
        learned = np.where(ages <= last, own["weights"][np.minimum(ages, last)], 0)
        return types, learned if weights is None else np.array(weights, np.float64)
