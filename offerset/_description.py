"""An index as `describe`, `GET /index` and `offerset inspect` show it."""

import math
from typing import Any

import msgspec

from . import _native
from ._manifest import Manifest
from ._snapshot import Snapshot

_K, _EPSILON_1 = 10, 0.1


def describe(snapshot: Snapshot, pending: int) -> dict[str, Any]:
    manifest = snapshot.generation.manifest
    levels = [
        {
            "family": level.family,
            "items": [cell.items for cell in level.cells],
            "rho": sum(c.items for c in level.cells)
            / len(level.cells)
            / max(1, manifest.available),
            "radius": level.radius,
            "bits": level.bits,
            "tables": level.tables,
            "recall": level.recall,
        }
        for level in manifest.levels
    ]
    return {
        "version": snapshot.generation.version,
        "format": manifest.format,
        "items": snapshot.rows.items,
        "available": snapshot.rows.available,
        "pending_changes": pending,
        "dimension": manifest.dimension,
        "bytes": sum(info.size for info in manifest.arrays.values()),
        "attributes": snapshot.shape().kinds,
        "model": msgspec.to_builtins(manifest.model),
        "plan": {"levels": levels, "fast": msgspec.to_builtins(manifest.fast)},
        "theorem": _theorem(manifest),
        "quality": msgspec.to_builtins(manifest.quality),
        "instruction_set": _native.instruction_set(),
    }


def _theorem(manifest: Manifest) -> dict[str, Any]:
    """The paper's Theorem 1: (1 − 1/e)·((1 − ε₁)·OPT − ε₂), where ε₂ = 2k·ln(k/ε₁)/s."""
    repetitions = len(manifest.levels[0].cells)
    return {
        "k": _K,
        "epsilon_1": _EPSILON_1,
        "epsilon_2": 2 * _K * math.log(_K / _EPSILON_1) / repetitions,
        "recall_holds": all(level.recall >= 0.5 for level in manifest.levels),
    }
