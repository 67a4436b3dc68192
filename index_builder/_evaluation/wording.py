"""An evaluation's tables and verdicts as text, for the terminal and the report alike."""

from dataclasses import dataclass
from typing import Any

from .contest import OURS

METRICS = {
    "hit_rate": "hit rate",
    "precision": "precision",
    "ndcg": "NDCG",
    "coverage": "catalog coverage",
    "diversity": "in-set diversity",
}


@dataclass(frozen=True)
class Grid:
    title: str
    header: list[str]
    rows: list[list[str]]


def _figure(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.3f}"


def outcomes(evaluation: dict[str, Any], *, narrow: bool = False) -> Grid:
    def cell(value: float, low: float, high: float) -> str:
        spread = f"±{(high - low) / 2:.3f}" if narrow else f"({low:.3f}–{high:.3f})"
        return f"{value:.3f} {spread}"

    rows = [
        [name, *[cell(**own[metric]) for metric in METRICS]]
        for name, own in evaluation["results"].items()
    ]
    title = f"What {evaluation['test_users']:,} test users took next, with 95% intervals"
    return Grid(title, ["", *METRICS.values()], rows)


def verdicts(evaluation: dict[str, Any]) -> list[str]:
    """Returns a sentence on each baseline.

    A win needs the whole interval of the difference above zero.
    """
    results, lines = evaluation["results"], []
    for name, leads in evaluation["lead_over"].items():
        lead, theirs = leads["hit_rate"], results[name]["hit_rate"]["value"]
        verdict = f"{OURS} does not clearly beat {name}"
        if lead["low"] > 0 or lead["high"] < 0:
            verdict = f"{OURS} {'beats' if lead['low'] > 0 else 'loses to'} {name}"
        ratio = f"{1 + lead['value'] / theirs:.2f}×, " if theirs else ""
        lines.append(
            f"On hit rate {verdict}: {ratio}a difference of "
            + "{value:+.3f} ({low:+.3f} to {high:+.3f}).".format(**lead)
        )
        if lost := [METRICS[metric] for metric in list(leads)[1:] if leads[metric]["high"] < 0]:
            lines[-1] += f" It is behind on {' and '.join(lost)}."
    return lines + _on_new_items(evaluation)


def _on_new_items(evaluation: dict[str, Any]) -> list[str]:
    if not (new := evaluation.get("new_items")):
        return ["New items were not scored: too few share an attribute."] * (
            "new_items" in evaluation
        )
    rate, change = new["hit_rate"], new["change_with_them"]
    return [
        f"New items: {new['items']:,} were hidden from training and placed by their attributes. "
        f"Ranked among themselves for the {new['test_users']:,} users who took one, the hit rate "
        f"is {rate['value']:.3f} ({rate['low']:.3f} to {rate['high']:.3f}), which is "
        f"{rate['value'] / new['by_chance']:.1f} times that of chance.",
        f"Offering them beside the known items changes a hit rate of "
        f"{new['hit_rate_without_them']['value']:.3f} by "
        + "{value:+.4f} ({low:+.4f} to {high:+.4f}).".format(**change),
    ]


def settings(evaluation: dict[str, Any]) -> Grid:
    rows = [
        [str(number), name, chosen, _figure(split["hit_rate"][name])]
        for number, split in enumerate(evaluation["splits"], 1)
        for name, chosen in split["settings"].items()
    ]
    return Grid("What each split chose", ["split", "contender", "settings", "hit rate"], rows)


def calibration(evaluation: dict[str, Any]) -> Grid:
    deciles = evaluation["calibration"]
    rows = [
        [label, *(_figure(decile[key]) for decile in deciles)]
        for key, label in (("conversion", "conversion"), ("hit_rate", "hit rate"))
    ]
    header = ["decile", *(str(number + 1) for number in range(len(deciles)))]
    return Grid("Our offers' conversion beside their hit rate", header, rows)


def _paper_grid(
    title: str, rows: list[dict[str, Any]], keys: dict[str, str], groups: dict[str, str]
) -> Grid:
    header = [*keys.values(), *[f"{label} {'/'.join(rows[0][g])}" for g, label in groups.items()]]
    cells = [
        [f"{row[key]:.4g}" for key in keys]
        + ["/".join(map(_figure, row[group].values())) for group in groups]
        for row in rows
    ]
    return Grid(title, header, cells)


def table_1(evaluation: dict[str, Any]) -> Grid:
    return _paper_grid(
        "The paper's Table 1: which of 100 shown items a user took",
        evaluation["paper"]["table_1"],
        {"sigma": "sigma", "exponent": "popularity exponent"},
        {"auc": "AUC", "average_precision": "average precision"},
    )


def table_2(evaluation: dict[str, Any]) -> Grid:
    return _paper_grid(
        "The paper's Table 2: conversion under the model",
        evaluation["paper"]["table_2"],
        {"sigma": "sigma", "no_choice_utility": "no-choice utility"},
        {"conversion": "conversion", "win_share": "win share", "paper_conversion": "Outbrain"},
    )


def terminal_tables(evaluation: dict[str, Any]) -> list[Grid]:
    tables = [table(evaluation) for table in (table_1, table_2, calibration)]
    return [*tables, outcomes(evaluation, narrow=True)]
