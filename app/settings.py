"""Settings, from a flag, then an OFFERSET_* variable, then a TOML file, then the default."""

import difflib
import os
import sys
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict

from index_builder._options import BuildOptions, first_problem
from offerset._errors import InputError

_PREFIX = "OFFERSET_"
_OTHER_VARIABLES = ("instruction_set", "falconn_archive")


class Settings(BaseSettings, BuildOptions):
    """One file can hold the builder's settings and the server's."""

    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True, extra="forbid")

    host: str = Field(default="127.0.0.1", min_length=1, description="the address to listen on")
    port: int = Field(default=8000, ge=0, le=65535, description="the port; 0 takes a free one")
    workers: int = Field(default=1, ge=1, le=1024, description="server processes")
    budget_ms: float | None = Field(
        default=None, ge=0, description="the search budget of a request that names none"
    )
    latency_target_ms: float = Field(
        default=5, gt=0, description="requests slower than this are counted"
    )
    max_body_bytes: int = Field(
        default=64 * 2**20, ge=1024, description="larger request bodies get a 413"
    )


def load_settings(config: Path | None, flags: dict[str, Any]) -> Settings:
    _check_variables()
    layers = {
        str(config): _read_toml(config) if config else {},
        _PREFIX: EnvSettingsSource(Settings)(),
        "--": {name: value for name, value in flags.items() if value is not None},
    }
    try:
        return Settings(**{key: value for layer in layers.values() for key, value in layer.items()})
    except ValidationError as error:
        problem = first_problem(error)
    key = problem.field or ""
    origin = next((name for name in reversed(layers) if key in layers[name]), "")
    spelt = {_PREFIX: _PREFIX + key.upper(), "--": "--" + key.replace("_", "-")}
    raise InputError(problem.message, spelt.get(origin, f"{key} in {origin}"))


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        values = tomllib.loads(data.decode("utf-16" if data[:2] == b"\xff\xfe" else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}") from None
    for key in values.keys() - Settings.model_fields.keys():
        meant = _close_to(key, Settings.model_fields, 0.6)
        hint = f"did you mean {meant}?" if meant else f"they are {', '.join(Settings.model_fields)}"
        raise InputError(f"{key} in {path} is not a setting; {hint}")
    return values


def _check_variables() -> None:
    """A misspelt variable is an error. Platforms also set OFFERSET_SERVICE_HOST and the like."""
    known = [*Settings.model_fields, *_OTHER_VARIABLES]
    for variable in os.environ:
        key = variable.removeprefix(_PREFIX).lower()
        if not variable.startswith(_PREFIX) or key in known:
            continue
        if meant := _close_to(key, known, 0.8):
            raise InputError(f"{variable} is not a setting; did you mean {_PREFIX}{meant.upper()}?")
        print(f"warning: {variable} is not a setting, and is ignored", file=sys.stderr)


def _close_to(word: str, words: Collection[str], cutoff: float) -> str | None:
    return next(iter(difflib.get_close_matches(word.lower(), words, 1, cutoff)), None)
