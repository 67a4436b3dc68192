"""Gives a put that lacks an embedding one from the index's content encoder."""

from collections.abc import Sequence

from .._model import features_of
from .._store import Generation, Put, stored_content_encoder


def can_place(generation: Generation) -> bool:
    return "placer.keys" in generation.parts[0].manifest.arrays


def place(generation: Generation, puts: Sequence[Put]) -> None:
    """Sets each put's embedding, and its prior if it has none.

    A put with no known feature stays as it is.
    """
    if encoder := stored_content_encoder(generation.parts[0].arrays):
        model, features = generation.manifest.model, [features_of(x.attributes) for x in puts]
        placed = encoder.place([put.id for put in puts], features, model.sigma)
        for put, vector, prior, is_known in zip(puts, *placed, strict=True):
            if is_known:
                put.embedding = vector.tobytes()
                if put.prior is None:
                    put.prior = min(float(prior), model.highest_prior)
