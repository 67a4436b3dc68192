"""A bounded queue in which no client can crowd out another."""

from collections import OrderedDict, deque
from collections.abc import Hashable
from typing import Generic, TypeVar

_Job = TypeVar("_Job")


class FairQueue(Generic[_Job]):
    """Clients take turns, and each client's jobs keep their order. It has no lock."""

    def __init__(self) -> None:
        self._jobs: OrderedDict[Hashable, deque[_Job]] = OrderedDict()
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def push(self, client: Hashable, job: _Job, most: int) -> _Job | None:
        """Adds a job. Past `most`, removes and returns the newest of the client with the most."""
        if (own := self._jobs.get(client)) is None:
            own = self._jobs[client] = deque()
        own.append(job)
        self._length += 1
        if self._length <= most:
            return None
        if 2 * len(own) <= self._length:
            # Among equals, the newcomer loses.
            client = max(self._jobs, key=lambda each: (len(self._jobs[each]), each == client))
        return self._without(client, self._jobs[client].pop())

    def pop(self) -> _Job:
        client = next(iter(self._jobs))
        self._jobs.move_to_end(client)
        return self._without(client, self._jobs[client].popleft())

    def _without(self, client: Hashable, job: _Job) -> _Job:
        self._length -= 1
        if not self._jobs[client]:
            del self._jobs[client]
        return job
