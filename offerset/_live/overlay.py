"""The rows that changes add to a generation, and those that they bar."""

import math
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from .. import _native
from .._search import engine as _engine
from .._search.rows import WORD, Rows
from .._search.snapshot import Snapshot
from .._store.attributes import Attributes
from .._store.changes import Change, Patch, Put, patched
from .._store.generation import Arrays
from .._store.manifest import Attribute, AttributeKind
from .arrays import Growing, Joined
from .columns import GrowingColumn, blank_column
from .ids import ChangedIds, Version


class Overlay:
    """One thread applies changes. Each batch gives a new snapshot, and leaves the earlier ones."""

    def __init__(self, stored: Snapshot, *, linked: bool) -> None:
        """Unless they are `linked` into the tree and the cells, only a scan finds added rows."""
        self._stored, self._index = stored, stored.index
        self._generation = generation = stored.generation
        manifest, arrays = generation.manifest, generation.arrays
        self._count, dim = manifest.items, manifest.dimension
        self._id_table = _engine.string_table(arrays, "ids")
        self._versions: dict[str, Version] = {}
        self._ids: list[str] = []
        self._batch = 0
        self._vectors = Growing(np.float32, dim)
        self._codes = Growing(np.uint8, _native.code_stride(dim))
        self._prices, self._price_keys = Growing(np.float64), Growing(np.float32)
        self._columns = {column.name: GrowingColumn(column) for column in stored.attributes.all}
        self._by_prior, self._falling = np.empty(0, np.uint32), np.empty(0, np.float32)
        self._largest_prior = manifest.largest_prior
        sold_out = np.arange(-(-self._count // WORD) * WORD) >= manifest.available
        self._barred = np.packbits(sold_out, bitorder="little").view(np.uint16)
        rates = [level.log_rate for level in manifest.levels for _ in level.cells]
        pull = _engine.prior_pull(dim, manifest.model.sigma) if manifest.largest_prior else 0
        log_rates = [math.inf if rate is None else rate for rate in rates]
        self._linker = _native.Linker(self._index, log_rates, pull) if linked else None

    def apply(
        self, before: Snapshot, changes: Collection[Change], kinds: dict[str, AttributeKind]
    ) -> Snapshot:
        """At most one change for an id. `before` is the last snapshot.

        `kinds` names the attributes of all changes, also of those that merging removed. So which
        attributes exist does not depend on how many changes a worker read at once.
        """
        rows = np.array(before.rows.ids.find([change.id for change in changes]), np.intp)
        puts = _puts(before, changes, rows)
        gone, first = rows[rows >= 0], self._count + len(self._ids)
        new = np.arange(first, first + len(puts), dtype=np.uint32)
        available = np.array([put.available for put in puts], np.bool_)

        self._batch += 1
        versions = self._versions
        places = {put.id: row for row, put in enumerate(puts, first)}
        for change in changes:
            row = places.get(change.id, _native.UNKNOWN)
            versions[change.id] = (self._batch, row, versions.get(change.id))
        self._ids += places
        self._add_attributes(puts, kinds)
        if puts:
            self._add_rows(puts, new, available)
        self._bar(gone, new[available])
        return self._snapshot(
            before.rows.items + len(puts) - len(gone),
            before.rows.available + int(available.sum() - before.rows.offered(gone).sum()),
        )

    def _add_attributes(self, puts: list[Put], kinds: dict[str, AttributeKind]) -> None:
        shape = self._stored.shape()
        shape.highest_prior += 1e-3  # a patched item's prior has been rounded to float32
        shape.kinds = {name: column.stored.kind for name, column in self._columns.items()}
        for put in puts:
            shape.fit(put)
        for name, kind in (kinds | shape.kinds).items():
            if name not in self._columns:
                self._columns[name] = GrowingColumn(
                    blank_column(Attribute(name, kind), self._every_row)
                )
                if earlier := len(self._vectors.values):
                    self._columns[name].extend([None] * earlier)
                if name == "price":
                    self._index = self._with_blank_prices()
            self._columns[name].extend([put.attributes.get(name) for put in puts])

    @cached_property
    def _every_row(self) -> NDArray[np.uint32]:
        return np.arange(self._count, dtype=np.uint32)

    def _with_blank_prices(self) -> _native.Index:
        manifest, arrays = self._generation.manifest, self._generation.arrays
        prices: Arrays = {
            "prices": np.zeros(self._count),
            "price_keys": np.full(self._count, -np.inf, np.float32),
            "tree.price_keys": np.full(len(arrays["tree.codes"]), -np.inf, np.float32),
        }
        return _engine.native_index(
            arrays | prices, self._stored.cells, manifest.model, manifest.largest_prior
        )

    def _add_rows(
        self, puts: list[Put], rows: NDArray[np.uint32], available: NDArray[np.bool_]
    ) -> None:
        vectors = np.frombuffer(b"".join([put.embedding for put in puts]), np.float32)
        vectors = vectors.reshape(len(puts), -1)
        prior = np.array([put.prior for put in puts], np.float32)
        codes = np.empty((len(puts), self._codes.values.shape[1]), np.uint8)
        _native.encode(vectors, np.zeros_like(prior), prior, codes)
        prices = np.array([put.attributes.get("price") or 0 for put in puts], np.float64)
        keys = _engine.price_keys(prices)
        self._vectors.extend(vectors)
        self._codes.extend(codes)
        self._prices.extend(prices)
        self._price_keys.extend(keys)
        self._largest_prior = max(self._largest_prior, float(np.abs(prior).max()))

        if self._linker:
            # Every worker draws the same cells for an item, and draws again for a new prior.
            seeds = np.array([xxhash.xxh3_64_intdigest(put.id.encode()) for put in puts], np.uint64)
            seeds ^= prior.view(np.uint32)
            parts: list[NDArray[Any]] = [rows, vectors, codes, keys, seeds]
            self._linker.add(*(part[available] for part in parts))
        order = np.argsort(-prior[available], kind="stable")
        falling = -prior[available][order]
        places = np.searchsorted(self._falling, falling, "right")
        self._falling = np.insert(self._falling, places, falling)
        self._by_prior = np.insert(self._by_prior, places, rows[available][order])

    def _bar(self, gone: NDArray[np.intp], offered: NDArray[np.uint32]) -> None:
        """On a copy, so that a search sees all of a batch or none of it."""
        barred = np.full((self._count + len(self._ids)) // WORD + 1, 0xFFFF, np.uint16)
        barred[: len(self._barred)] = self._barred
        np.bitwise_or.at(barred, gone // WORD, (1 << gone % WORD).astype(np.uint16))
        np.bitwise_xor.at(barred, offered // WORD, (1 << offered % WORD).astype(np.uint16))
        self._barred = barred

    def _snapshot(self, items: int, available: int) -> Snapshot:
        arrays, vectors, codes = self._generation.arrays, self._vectors.values, self._codes.values
        index = self._index.extended(
            *(vectors, codes, self._prices.values, self._price_keys.values),
            *(self._by_prior, self._barred, self._linker, self._largest_prior),
        )
        rows = Rows(
            ChangedIds(self._id_table, self._versions, self._ids, self._batch),
            Joined(arrays["vectors"], vectors),
            Joined(arrays["codes"], codes),
            items,
            available,
            self._barred,
        )
        attributes = Attributes([column.view() for column in self._columns.values()])
        return self._stored.changed(index, rows, attributes)


def _puts(before: Snapshot, changes: Collection[Change], rows: NDArray[np.intp]) -> list[Put]:
    """A patch becomes the whole item. One for an item that a new build lacks has no effect."""
    pairs = zip(changes, rows.tolist(), strict=True)
    patches = {row: patch for patch, row in pairs if isinstance(patch, Patch) and row >= 0}
    whole = map(patched, before.puts(list(patches)), patches.values()) if patches else []
    return [change for change in (*changes, *whole) if isinstance(change, Put)]
