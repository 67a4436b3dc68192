"""Index embeddings that you already have, and ask for an offer.

python examples/own_embeddings.py
"""

import tempfile

import numpy as np

from index_builder import build_index
from offerset import Recommender

# A stand-in for your embeddings: 500 items around each of four directions.
AISLES = ["tea", "tools", "toys", "yarn"]
rng = np.random.default_rng(0)
embeddings = np.repeat(np.eye(4, 32), 500, axis=0) + 0.1 * rng.standard_normal((2000, 32))
ids = [f"{aisle}-{number}" for aisle in AISLES for number in range(500)]

with tempfile.TemporaryDirectory() as folder:
    # The lower the utility of taking nothing, the more an offer spreads over the interests.
    prices = rng.uniform(1, 20, len(ids)).round(2)
    build_index(embeddings, folder, ids=ids, price=prices, no_choice_utility=1.0)
    recommender = Recommender.open(folder)

    history = ["tea-7", "tools-42"]
    offer = recommender.recommend(history, k=4, filter={"price": {"$lte": 10}})
    for item in offer.items:
        reason = "" if item.because is None else f", because of {history[item.because]}"
        print(f"{item.id} at {item.attributes['price']}{reason}")
    print(f"The model's chance that one of them is chosen: {offer.conversion:.1%}")
