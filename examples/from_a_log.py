"""Learn from a log of users and items, build an index in ./index, and ask for an offer.

    python examples/from_a_log.py orders.csv ITEM_ID [ITEM_ID ...]

It needs the `embed` extra.
"""

import subprocess
import sys
from pathlib import Path

from offerset import Recommender

log, *history = sys.argv[1:]

# Learning and building are commands, since they usually run on a schedule, apart from serving.
command = Path(sys.executable).with_name("offerset")
subprocess.run([command, "embed", log, "--out", "catalog.parquet"], check=True)
subprocess.run([command, "build", "catalog.parquet", "--out", "index"], check=True)

# With `strict`, an id that the log never had is an error, and is not silently skipped.
offer = Recommender.open("index").recommend(history, k=5, strict=True)
print("\n".join(offer.ids))
