"""The commands that start from a log: `embed` and `evaluate`."""

import json
import os
from argparse import Namespace
from pathlib import Path

from index_builder import _reading
from index_builder._evaluation import wording
from index_builder._evaluation.evaluate import evaluate as evaluate_log
from index_builder._evaluation.report import html_report
from index_builder._learning.embed import Learning, with_own_embeddings
from index_builder._learning.embed import embed as embed_log
from index_builder._learning.methods import methods_for
from index_builder._runtime.output import replacing
from index_builder._runtime.progress import Progress
from offerset import InputError

from . import printing
from .commands import reader_for, say


def _prepare(
    args: Namespace, progress: Progress
) -> tuple[_reading.Log, Learning, _reading.ItemColumns]:
    """The log, what to learn from it, and the item columns that came with --embeddings."""
    if args.embeddings and args.method != "auto":
        raise InputError("--embeddings takes the place of --method; give one of them")
    if args.ids and not args.embeddings:
        raise InputError("--ids goes with --embeddings")
    reader, items = reader_for(args, progress), _reading.ItemColumns()
    methods = [] if args.embeddings else methods_for(args.method, progress.note)
    columns = _reading.LogColumns(args.user_column, args.item_column, args.time_column)
    log = _reading.read_log(args.log, columns, reader)
    if args.embeddings:
        own = _reading.read_catalog(args.embeddings, reader, args.ids)
        log, method = with_own_embeddings(log, own, progress)
        methods, items = (
            [method],
            _reading.ItemColumns({"available": own.available}, own.attributes),
        )
    return log, Learning(methods, args.dim, args.seed, args.conversion_rate), items


def _check_output(path: Path, suffix: str, inputs: list[Path | None]) -> None:
    """Before the work starts, so that none of it is lost."""
    if path.suffix.lower() != suffix or path.is_dir():
        raise InputError(f"expected a file name that ends in {suffix}, got {path}")
    if path.resolve() in [each.resolve() for each in inputs if each]:
        raise InputError(f"{path} is also an input, and writing would destroy it")
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {path}: {folder} is not a folder that you may write to")


def embed(args: Namespace) -> None:
    _check_output(args.out, ".parquet", [args.log, args.items, args.embeddings, args.ids])
    with Progress(visible=True) as progress:
        log, learning, items = _prepare(args, progress)
        if args.items:
            reader = reader_for(args, progress)
            joined = _reading.read_items(args.items, log.item_ids, log.item_column, reader)
            items.special |= joined.special
            items.attributes |= joined.attributes
        catalog = embed_log(log, items, learning, progress)
        _reading.write_catalog(catalog, args.out)
    print(f"Wrote {len(catalog.ids):,} items to {args.out}")


def evaluate(args: Namespace) -> None:
    data = args.report.with_suffix(".json") if args.report.name else args.report
    for path, suffix in [(args.report, ".html"), (data, ".json")]:
        _check_output(path, suffix, [args.log, args.embeddings, args.ids])
    with Progress(visible=True) as progress:
        log, learning, _ = _prepare(args, progress)
        evaluation = evaluate_log(log, learning, args.splits, progress)
    text = json.dumps(evaluation, indent=2)
    page = html_report(evaluation, args.log.name)
    for path, content in [(data, text + "\n"), (args.report, page)]:
        with replacing(path) as aside:
            aside.write_text(content, encoding="utf-8", errors="replace")
    say(f"Wrote {args.report} and {data}")
    if args.json:
        print(text)
        return
    for grid in (
        wording.table_1(evaluation),
        wording.table_2(evaluation),
        wording.outcomes(evaluation, narrow=True),
    ):
        print(f"{grid.title}\n")
        printing.print_table(grid.header[:1], grid.header[1:], grid.rows)
        print()
    print("\n".join(wording.verdicts(evaluation)))
