"""Results as text, for the terminal, the report and the web page alike."""

from typing import Any, NamedTuple

from .arms import FEWEST_BUYERS, FEWEST_USERS

_HEADER = ["arm", "users", "offers", "conversion", "revenue an offer", "predicted", "observed"]


class Section(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    sentences: list[str]


def sections(results: dict[str, Any]) -> list[Section]:
    if not results["offers"]:
        return [Section("No offer has been recorded yet", [], [], ["It is too early to tell."])]
    found = list(map(_experiment, results["experiments"]))
    return [*found, _fit(results["fit"])] if results["fit"] else found


def _spread(interval: dict[str, float], form: str) -> str:
    return f"{interval['value']:{form}} ({interval['low']:{form}} to {interval['high']:{form}})"


def _experiment(experiment: dict[str, Any]) -> Section:
    arms = experiment["arms"]
    rows = [
        [
            name,
            f"{arm['users']:,}",
            f"{arm['offers']:,}",
            _spread(arm["conversion"], ".1%"),
            _spread(arm["revenue"], ",.2f"),
            *(["n/a"] * 2 if arm["predicted"] is None else _prediction(arm)),
        ]
        for name, arm in arms.items()
    ]
    sentences = list(map(_verdict, experiment["comparisons"]))
    if early := [name for name, arm in arms.items() if arm["too_early"]]:
        sentences.append(
            f"It is too early to tell for {' and '.join(early)}: an arm needs {FEWEST_USERS} "
            f"users, and {FEWEST_BUYERS} of them who converted."
        )
    name = experiment["name"]
    title = f"Experiment: {name}" if name else "Offers outside any experiment"
    return Section(title, _HEADER, rows, list(filter(None, sentences)))


def _prediction(arm: dict[str, Any]) -> list[str]:
    return [f"{arm['predicted']:.1%}", f"{arm['observed']['value']:.1%}"]


def _verdict(pair: dict[str, Any]) -> str:
    if pair["verdict"] == "too early":
        return ""
    points = {name: 100 * value for name, value in pair["conversion"].items()}
    figures = (
        f"{_spread(points, '+.2f')} points, and {_spread(pair['revenue'], '+,.2f')} in revenue"
    )
    if pair["verdict"] == "unclear":
        return f"It is too early to tell {pair['arm']} from {pair['against']}: {figures}."
    return f"{pair['arm']} converts {pair['verdict']} than {pair['against']}: {figures}."


def _fit(fit: dict[str, Any]) -> Section:
    title, source = "The model that fits", f"{fit['offers']:,} offers with a known history"
    source += f", and {fit['conversions']:,} conversions"
    if fit["too_early"]:
        return Section(title, [], [], [f"It is too early to tell, from {source}."])
    rows = [[name, _spread(fit[name], ".4g")] for name in ("sigma", "no_choice_utility")]
    advice = f"From the latest {source}. `offerset build --use-fit` takes these."
    return Section(title, ["setting", "estimate"], rows, [advice])
