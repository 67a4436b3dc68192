"""An evaluation as one HTML page that needs no other file and no network."""

import io
from html import escape
from typing import Any

from .._learning import OFFER, import_extra
from .._runtime import html_page, html_table
from . import wording
from .contest import OURS

_OURS, _OTHERS = "#D55E00", "#5B7083"


def _table(grid: wording.Grid) -> str:
    return html_table(grid.header, grid.rows)


def _figure(panels: int, height: float, **options: Any) -> tuple[Any, Any]:
    figure = import_extra("matplotlib.figure").Figure(figsize=(11, height), layout="constrained")
    all_axes = figure.subplots(1, panels, squeeze=False, **options)[0]
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, all_axes


def _inline(figure: Any, label: str) -> str:
    text = io.StringIO()
    with import_extra("matplotlib").rc_context({"svg.hashsalt": label}):
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type", "Format"])
        )
    drawing = text.getvalue().partition("<svg")[2]
    return f'<div class="scroll"><svg role="img" aria-label="{escape(label)}"{drawing}</div>'


def _outcome_plot(evaluation: dict[str, Any]) -> str:
    results = evaluation["results"]
    figure, all_axes = _figure(len(wording.METRICS), 3.6, sharey=True)
    for axes, (metric, title) in zip(all_axes, wording.METRICS.items(), strict=True):
        for name, own in results.items():
            colour = _OURS if name == OURS else _OTHERS
            axes.plot([own[metric]["low"], own[metric]["high"]], [name, name], color=colour)
            axes.plot(own[metric]["value"], name, "o", color=colour)
        axes.set(title=title, ylim=(len(results) - 0.5, -0.5))
        axes.locator_params("x", nbins=3)
    return _inline(figure, "Each measure for each contender, with its 95% interval")


def _calibration_plot(evaluation: dict[str, Any]) -> str:
    deciles = evaluation["calibration"]
    figure, (axes,) = _figure(1, 2.8)
    numbers = range(1, len(deciles) + 1)
    for key, label, colour in [
        ("conversion", "conversion", _OTHERS),
        ("hit_rate", "hit rate", _OURS),
    ]:
        axes.plot(numbers, [decile[key] for decile in deciles], "o-", color=colour, label=label)
    axes.set(xlabel="test users, by decile of conversion", xticks=numbers, ylim=(0, None))
    figure.legend(frameon=False, loc="outside right upper")
    return _inline(figure, "Conversion and hit rate, by decile of conversion")


def _conversion_plot(evaluation: dict[str, Any]) -> str:
    rows = evaluation["paper"]["table_2"][::2]
    figure, all_axes = _figure(len(rows), 2.6, sharey=True)
    for axes, row in zip(all_axes, rows, strict=True):
        for shift, key, label in [
            (-0.2, "conversion", "this log"),
            (0.2, "paper_conversion", "Outbrain"),
        ]:
            positions = [position + shift for position in range(len(row[key]))]
            axes.bar(
                positions,
                row[key].values(),
                0.4,
                label=label,
                color=_OURS if shift < 0 else _OTHERS,
            )
        axes.set_xticks(range(len(row["conversion"])), row["conversion"])
        axes.set_title(f"sigma {row['sigma']:g}")
    all_axes[0].set_ylabel("conversion")
    figure.legend(
        *all_axes[0].get_legend_handles_labels(), frameon=False, loc="outside right upper"
    )
    return _inline(figure, "Conversion of LSS, Mean and Last, here and in the paper")


def html_report(evaluation: dict[str, Any], log_name: str) -> str:
    log = evaluation["log"]
    verdicts = "".join(f"<li>{escape(line)}</li>" for line in wording.verdicts(evaluation))
    outcomes, settings = wording.outcomes(evaluation), wording.settings(evaluation)
    table_1, table_2 = wording.table_1(evaluation), wording.table_2(evaluation)
    calibration = wording.calibration(evaluation)
    body = f"""<p>{log["events"]:,} events, {log["users"]:,} users and {log["items"]:,} items.</p>
<ul>{verdicts}</ul>
<h2>{escape(outcomes.title)}</h2>
<p>An offer has {OFFER} items, none of them from the history.
{escape(evaluation["protocol"]["description"])} A log shows what people chose among what they were
shown, so only a live test can measure a lift in sales.</p>
<p>The ten best items are those of our model, ranked one by one and not chosen as a set.
Mean trained alike is our trainer with one point for a user. Mean and Last rank by one point on our
own vectors and prior. ALS, EASE and item-kNN are tuned as offerset is.
Intervals of differences are paired.</p>
{_outcome_plot(evaluation)}{_table(outcomes)}
<h2>{escape(calibration.title)}</h2>
<p>Conversion is the model's estimate that an offer is taken. Where the hit rate rises with it, it
tells better offers from worse. Its level is a setting, which need not equal the hit rate.</p>
{_calibration_plot(evaluation)}{_table(calibration)}
<h2>{escape(settings.title)}</h2>{_table(settings)}
<h2>{escape(table_1.title)}</h2>
<p>Farias, Li and Sinha, “Optimizing Offer Sets in Sub-Linear Time”, on the first split, with
prior 0. Items are shown in proportion to their popularity raised to the exponent.</p>
{_table(table_1)}
<h2>{escape(table_2.title)}</h2>
<p>Here the model is taken as the truth, so this measures the optimiser and not the model. LSS is
offerset in lss mode. Each row's no-choice utility is set on training users to the paper's
conversion level.</p>
{_conversion_plot(evaluation)}{_table(table_2)}"""
    return html_page(f"offerset on {log_name}", body)
