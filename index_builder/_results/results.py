"""One pass over the recorded offers."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import islice
from typing import Any

from offerset import InputError
from offerset._events import OfferRecord
from offerset._model import ChoiceModel

from .arms import Tally, compared
from .fit import MOST_OFFERS, Choices

Outcomes = Iterable[tuple[OfferRecord, list[str]]]  # the latest first


def results_of(outcomes: Outcomes, *, with_fit: bool = True) -> dict[str, Any]:
    """The latest experiment comes first. Offers outside any are one with the name None."""
    tallies: dict[str | None, dict[str, Tally]] = defaultdict(lambda: defaultdict(Tally))
    choices, count = Choices(), 0
    for offer, taken in outcomes:
        tallies[offer.experiment][offer.arm or "offerset"].add(offer, taken)
        count += 1
        if with_fit:
            choices.add(offer, taken)
    experiments = []
    for name in sorted(tallies, key=lambda name: name is None):
        arms = {arm: tally.arm() for arm, tally in sorted(tallies[name].items())}
        summaries = {arm: own.summary() for arm, own in arms.items()}
        experiments.append({"name": name, "arms": summaries, "comparisons": compared(arms)})
    return {"offers": count, "experiments": experiments, "fit": choices.fit() if with_fit else None}


def fitted_model(outcomes: Outcomes) -> ChoiceModel:
    choices = Choices()
    for offer, taken in islice(outcomes, MOST_OFFERS):
        choices.add(offer, taken)
    if (fit := choices.fit())["too_early"]:
        raise InputError(
            f"it is too early to fit the model, from {fit['offers']:,} offers with "
            f"{fit['conversions']:,} conversions",
            "--use-fit",
        )
    return ChoiceModel(*(round(fit[name]["value"], 6) for name in ("sigma", "no_choice_utility")))
