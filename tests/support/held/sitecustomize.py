"""With this folder on PYTHONPATH, a process holds `exact` searches while the file $HOLD exists.

It lets the first one through, so that a test can see that a batch has begun.
"""

import itertools
import os
import time
from pathlib import Path

from offerset._search import Snapshot

_search, _searches = Snapshot.search, itertools.count()


def _held(self, query, *others):
    if query.request.mode == "exact" and next(_searches):
        deadline = time.monotonic() + 120
        while Path(os.environ["HOLD"]).exists() and time.monotonic() < deadline:
            time.sleep(0.01)
    return _search(self, query, *others)


Snapshot.search = _held
