"""Which of the writes that wait can commit together."""

from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple

from .._shards import AnySnapshot
from .._store import Change, Schema

_ENOUGH = 10_000  # changes; a larger group would save no time


class Write(NamedTuple):
    ids: Collection[str]
    # Checks the write against the latest catalog, and returns its changes. It may add to the
    # schema.
    prepare: Callable[[AnySnapshot, Schema], Sequence[Change]]


Waiting = list[tuple[Write, Future[AnySnapshot]]]


def prepared(waiting: Waiting, snapshot: AnySnapshot) -> tuple[list[Change], Waiting]:
    """Returns the group's changes, and the writes that they are from.

    A bad write gets its own error. A write cannot see the earlier writes of its group, so it waits
    if they touch one of its items.
    """
    schema, changes, taken = snapshot.schema(), list[Change](), Waiting()
    touched: set[str] = set()
    for write, outcome in waiting:
        if touched.isdisjoint(write.ids) and len(changes) < _ENOUGH:
            own = replace(schema, kinds=schema.kinds.copy())
            try:
                changes += write.prepare(snapshot, own)
            except Exception as error:
                outcome.set_exception(error)
            else:
                schema = own
                taken.append((write, outcome))
        touched.update(write.ids)
    return changes, taken
