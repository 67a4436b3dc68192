"""What is asked and what is answered: the request, the offer, the choice model and the errors.

It also has the checks of single values and of items. Nothing here knows about files or an index.
"""

from .checks import (
    ItemId,
    as_list,
    finite,
    flag,
    from_base64,
    id_text,
    id_texts,
    invalid_embedding,
    packed,
    stored_id,
    whole_number,
)
from .choice import LARGEST_EXPONENT, ChoiceModel, UserModel
from .content_encoder import EVERY_ITEM, ContentEncoder, Features, features_of, words_of
from .entries import Embeddings, Entries, History, ResolvedEntries, read_entries
from .errors import (
    BusyError,
    ChangeLogError,
    IndexFileError,
    InputError,
    OffersetError,
    QualityWarning,
    UnknownItemError,
    shown,
    unexpected,
)
from .fields import RequestField
from .item import InvalidItemError, Value, check_numbers, composed, unit_vectors
from .objectives import Candidates, Coverage, NormalNoise, Objective
from .offer import Offer, OfferItem, answer_of, json_of
from .request import Mode, Request
from .values import amount_of, instant_of, list_member, plain_value

__all__ = [
    "EVERY_ITEM",
    "LARGEST_EXPONENT",
    "BusyError",
    "Candidates",
    "ChangeLogError",
    "ChoiceModel",
    "ContentEncoder",
    "Coverage",
    "Embeddings",
    "Entries",
    "Features",
    "History",
    "IndexFileError",
    "InputError",
    "InvalidItemError",
    "ItemId",
    "Mode",
    "NormalNoise",
    "Objective",
    "Offer",
    "OfferItem",
    "OffersetError",
    "QualityWarning",
    "Request",
    "RequestField",
    "ResolvedEntries",
    "UnknownItemError",
    "UserModel",
    "Value",
    "amount_of",
    "answer_of",
    "as_list",
    "check_numbers",
    "composed",
    "features_of",
    "finite",
    "flag",
    "from_base64",
    "id_text",
    "id_texts",
    "instant_of",
    "invalid_embedding",
    "json_of",
    "list_member",
    "packed",
    "plain_value",
    "read_entries",
    "shown",
    "stored_id",
    "unexpected",
    "unit_vectors",
    "whole_number",
    "words_of",
]
