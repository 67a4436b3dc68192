"""The arrays that a learned model adds to a generation."""

from .._model import ContentEncoder, UserModel
from .cells import Cell, CellHash
from .generation import Arrays

HISTORY_VECTORS = "history_vectors"
BY_EMBEDDING = "by-embedding"  # a cell of every row, which finds the item that an embedding equals


def user_model_arrays(model: UserModel) -> Arrays:
    return {f"user_model.{name}": array for name, array in model._asdict().items()}


def stored_user_model(arrays: Arrays) -> UserModel | None:
    if HISTORY_VECTORS not in arrays:
        return None
    return UserModel(*(arrays[f"user_model.{name}"] for name in UserModel._fields))


def content_encoder_arrays(encoder: ContentEncoder) -> Arrays:
    """Returns the encoder's arrays under their names in the index format, `placer.*`."""
    return {f"placer.{name}": array for name, array in encoder._asdict().items()}


def stored_content_encoder(arrays: Arrays) -> ContentEncoder | None:
    if "placer.keys" not in arrays:
        return None
    return ContentEncoder(arrays["placer.keys"], arrays["placer.effects"])


def cell_by_embedding(arrays: Arrays) -> Cell | None:
    if (starts := arrays.get(f"{BY_EMBEDDING}.starts")) is None:
        return None
    tables, bits = len(starts), (starts.shape[1] - 1).bit_length() - 1
    hash_ = CellHash.open(arrays, BY_EMBEDDING, "cross-polytope", bits, tables)
    return Cell.open(arrays, BY_EMBEDDING, hash_)
