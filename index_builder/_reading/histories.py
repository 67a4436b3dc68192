"""A table with a row for each user, and their history as a list of ids."""

from collections.abc import Iterator
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from offerset import InputError

from .._catalog import TEXT, arrow_column, id_column, is_list
from .._files import PARQUET, Paths, Reader, Source, open_source, open_table
from . import values
from .roles import ITEM_LISTS, USER, Role, Roles

_USER = Role("user", (["user"], *USER.tiers, ["id"]))
_LISTS = pa.large_list(TEXT)


def read_histories(path: Paths, reader: Reader) -> list[list[str]]:
    with open_source(path, reader) as source:
        roles, name = _open(source)
        histories = values.id_lists(roles.table.load([name])[name], name)
        source.note(f"{len(histories):,} histories in column {name}")
        return histories


def stream_histories(path: Paths, reader: Reader) -> Iterator[tuple[pa.Table, int]]:
    """Pieces with `user`, `history` and `error`, each with the number of rows in the file."""
    with open_source(path, reader) as source:
        roles, name = _open(source)
        table = roles.table
        user = roles.find(_USER) if table.has_names else table.names[0]
        if user is None:
            raise InputError(f"found no user column: {table.listing()}")
        count, joiners = 0, set()
        for piece in table.pieces([name]):
            count += piece.num_rows
            if (column := arrow_column(piece[name], name, None)).type == TEXT:
                joiners |= values.joiners_in(column)
        for piece in table.pieces([user, name]):
            users = arrow_column(piece[user], user, None)
            if source.files or not source.head.startswith(
                PARQUET
            ):  # where pieces could differ in type
                users = users.cast(TEXT)
            column = arrow_column(piece[name], name, None)
            lists, errors = _lists(column, joiners, blank_is_empty=not table.typed)
            errors = pc.if_else(users.is_null(), pa.scalar("the row has no user", TEXT), errors)
            yield pa.table({"user": users, "history": lists, "error": errors}), count


def _open(source: Source) -> tuple[Roles, str]:
    table = open_table(source, _USER.names - {"id"} | ITEM_LISTS.names, is_log=True)
    roles = Roles(source, table)
    is_pair = not table.has_names and len(table.names) == 2
    if (name := table.names[1] if is_pair else roles.find(ITEM_LISTS)) is None:
        raise InputError(f"found no history column: {table.listing()}")
    return roles, name


def _lists(column: pa.Array, joiners: set[str], blank_is_empty: bool) -> tuple[pa.Array, pa.Array]:
    """Each row's ids, and why they could not be read."""
    if is_list(column.type) and not column.null_count:
        with suppress(InputError):
            ids = id_column(arrow_column(column.flatten(), "history", None), "history")
            ends = pc.cumulative_sum(pc.list_value_length(column).cast(pa.int64()))
            offsets = pa.concat_arrays([pa.array([0]), ends])
            return pa.LargeListArray.from_arrays(offsets, ids), pa.nulls(len(column), TEXT)
    lists: list[list[str] | None] = []
    for cell in column.to_pylist():
        if isinstance(cell, str | int) or (cell is None and blank_is_empty):
            lists.append(values.id_list("" if cell is None else str(cell), joiners))
        else:
            is_ids = isinstance(cell, list) and all(map(_is_id, cell))
            lists.append(
                [str(int(x)) if isinstance(x, float) else str(x) for x in cell] if is_ids else None
            )
    errors = [None if ids is not None else "history: expected a whole list of ids" for ids in lists]
    return pa.array(lists, _LISTS), pa.array(errors, TEXT)


def _is_id(value: object) -> bool:
    return type(value) in (str, int) or (type(value) is float and value.is_integer())
