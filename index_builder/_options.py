"""The settings of a build."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError

from offerset import InputError
from offerset._model import shown

DEFAULT_SIGMA = 0.1


def first_problem(error: ValidationError) -> InputError:
    """Returns pydantic's first complaint, in the form of our other errors."""
    # A misspelt field also shows as a missing one, and the misspelling is what to report.
    problem = min(error.errors(include_url=False), key=lambda e: e["type"] != "extra_forbidden")
    field = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in problem["loc"])
    message = problem["msg"].replace("Input should be", "expected").removeprefix("Value error, ")
    if problem["type"] == "missing":
        message = "this field is required"
    elif problem["type"] == "extra_forbidden":
        message = "there is no such field"
    else:
        message += f", got {shown(problem['input'])}"
    return InputError(message, field.removeprefix(".") or None)


class BuildOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    sigma: float | None = Field(
        default=None, ge=0.001, le=1000, description="how widely users choose around their history"
    )
    no_choice_utility: float | None = Field(
        default=None, ge=-1e6, le=1e6, description="the utility of choosing nothing"
    )
    target_quality: float = Field(
        default=0.99, gt=0, le=1, description="the share of exact conversion for fast and lss modes"
    )
    max_candidates: int | None = Field(
        default=None, ge=1, description="a cap on the items that fast mode scores"
    )
    family: Literal["cross-polytope", "hyperplane"] = Field(
        default="cross-polytope", description="FALCONN's hash family: cross-polytope or hyperplane"
    )
    levels: int | None = Field(default=None, ge=3, le=16, description="R, the hashed levels")
    repetitions: int | None = Field(
        default=None, ge=2, le=32, description="s, the cells in each level; else 2 or 3, as needed"
    )
    seed: int = Field(default=0, ge=0, lt=2**63, description="the seed of all random choices")
    shards: int = Field(default=1, ge=1, le=256, description="parts to split the catalog into")
    skip_invalid: bool = Field(default=False, description="leave out vectors that are not valid")

    change_log: SecretStr | None = Field(
        default=None, description="the PostgreSQL URL of a change log that several hosts share"
    )

    @property
    def log_address(self) -> str | None:
        return self.change_log.get_secret_value() if self.change_log else None

    @classmethod
    def checked(cls, **values: Any) -> Self:
        try:
            return cls(**values)
        except ValidationError as error:
            raise first_problem(error) from None
