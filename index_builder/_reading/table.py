"""A table with named columns, from any of the formats that can hold one."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field

import pyarrow as pa

from offerset import InputError

from .._catalog import VectorParts

ITEM_NAMES = (
    *("itemid", "productid", "movieid", "sku", "stockcode", "articleid", "asin", "isbn"),
    *("trackid", "songid", "bookid", "videoid", "documentid", "contentid", "offerid", "gameid"),
    *("productcode", "itemcode", "itemno", "skuid", "variantid", "lineitemsku", "parentasin"),
)
ITEM_WORDS = ("item", "product", "movie", "article", "track", "song", "book")
USER_NAMES = (
    *("userid", "customerid", "householdid", "visitorid", "clientid", "memberid", "accountid"),
    *("reviewerid", "householdkey", "userpseudoid", "buyerid", "shopperid", "uid"),
)
USER_WORDS = ("user", "customer", "household", "visitor", "client", "member")


def plain(name: str) -> str:
    """A column's name without what people vary: letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


@dataclass(frozen=True)
class Table:
    names: list[str]
    load: Callable[[list[str]], pa.Table]
    pieces: Callable[[list[str]], Iterator[pa.Table]]  # the same, some rows at a time
    typed: bool  # if not, every column is trimmed text, with null for an empty cell
    has_header: bool = True  # if not, the names are "1", "2", ...
    # For a column of lists of numbers: reads it a part at a time.
    streams: Mapping[str, VectorParts] = field(default_factory=dict)

    def named(self, name: str, flag: str) -> str:
        """The column that the user named with `flag`."""
        found = name if name in self.names else self.find(flag, [plain(name)], flag=flag)
        if found is None:
            raise InputError(f"{flag} {name} matches no column; {self.listing()}")
        return found

    def find(self, role: str, *tiers: Collection[str], flag: str | None = None) -> str | None:
        """The one column whose plain name is in the first tier that has any."""
        for tier in tiers:
            found = [name for name in self.names if plain(name) in tier]
            if len(found) > 1:
                remedy = f"choose with {flag}" if flag else "rename all but one"
                raise InputError(f"{' and '.join(found)} could each be the {role} column; {remedy}")
            if found:
                return found[0]
        return None

    def listing(self) -> str:
        shown = ", ".join(self.names[:20]) + (", ..." if len(self.names) > 20 else "")
        if self.has_header:
            return f"the columns are {shown}"
        return f"no header row was found, so the columns are {shown}"


def unique_names(header: list[str]) -> list[str]:
    """Tidy names, with "" for a column that has none."""
    names = [unicodedata.normalize("NFC", name).strip() for name in header]
    for position, name in enumerate(names):
        if name and name in names[:position]:
            raise InputError(f"two columns are named {name}")
    return names
