"""The choice model's parameters. docs/how-it-works.md has its formulas."""

from msgspec import Struct

# A search squares sums of e^exponent, and e^600 still fits a double.
LARGEST_EXPONENT = 300


class ChoiceModel(Struct, frozen=True):
    sigma: float
    no_choice_utility: float

    @property
    def highest_prior(self) -> float:
        """Above it, an item's odds of being chosen could pass e^LARGEST_EXPONENT."""
        return LARGEST_EXPONENT - (1 - self.no_choice_utility) / self.sigma
