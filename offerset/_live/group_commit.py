"""Lets the writes that arrive during one commit share the next, and so its wait for the disk."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

from .._model import ChangeLogError

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


class GroupCommit(Generic[_Job, _Result]):
    """Commits in groups, without a thread of its own.

    Whichever caller finds nobody committing commits for all that wait.
    """

    def __init__(self) -> None:
        self._waiting: list[tuple[_Job, Future[_Result]]] = []
        self._is_busy, self._changed = False, threading.Condition()

    def submit(
        self, job: _Job, commit: Callable[[list[tuple[_Job, Future[_Result]]]], None]
    ) -> _Result:
        """Queues a job, and returns its result once it is committed.

        `commit` settles the futures of the jobs that it takes. The other jobs wait for the next
        commit.
        """
        outcome: Future[_Result] = Future()
        with self._changed:
            self._waiting.append((job, outcome))
        while True:
            with self._changed:
                self._changed.wait_for(lambda: outcome.done() or not self._is_busy)
                if outcome.done():
                    return outcome.result()
                group, self._waiting, self._is_busy = self._waiting, [], True
            try:
                commit(group)
            except BaseException as error:
                is_own = not isinstance(error, Exception)  # such as KeyboardInterrupt
                for _, each in group:
                    if not each.done():
                        each.set_exception(ChangeLogError("it was cut off") if is_own else error)
                if is_own:
                    raise
            finally:
                with self._changed:
                    self._waiting[:0] = [pair for pair in group if not pair[1].done()]
                    self._is_busy = False
                    self._changed.notify_all()
