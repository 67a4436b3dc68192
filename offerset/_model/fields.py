"""How `Request` declares its fields, so that each is written down once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar, dataclass_transform

from .errors import InputError

_Given = TypeVar("_Given")
_Checked = TypeVar("_Checked")


@dataclass
class RequestField(Generic[_Given, _Checked]):
    """`RequestField[A, B]` is a field that callers give as an A, and that is read as a B."""

    check: Callable[[Any, str], _Checked]  # takes the value and the field's name
    schema: dict[str, Any]  # JSON Schema, for the API reference and the command line's flag
    description: str
    default: Any = None
    kw_only: bool = True

    if TYPE_CHECKING:  # tells a type checker about A and B; a request holds plain values

        def __set__(self, request: object, value: _Given) -> None: ...
        def __get__(self, request: object, owner: type) -> _Checked: ...


@dataclass_transform(field_specifiers=(RequestField,), kw_only_default=True)
class CheckedFields:
    """Checks the fields that are given. The others stay class attributes, and so cost nothing."""

    FIELDS: ClassVar[dict[str, RequestField[Any, Any]]]

    def __init_subclass__(cls) -> None:
        cls.FIELDS = {name: x for name, x in vars(cls).items() if isinstance(x, RequestField)}
        for name, field in cls.FIELDS.items():
            setattr(cls, name, field.default)

    def __init__(self, history: Any = None, **given: Any) -> None:
        if history is None:
            if given.get("user") is None:
                raise InputError("this field is required, unless there is a user", "history")
            history = []
        self.history = self.FIELDS["history"].check(history, "history")
        if given:
            for name, value in given.items():
                if (field := self.FIELDS.get(name)) is None:
                    known = ", ".join(self.FIELDS)
                    raise TypeError(f"unexpected keyword argument {name!r}; the fields are {known}")
                if value is not field.default:
                    setattr(self, name, field.check(value, name))
            self._check_together()

    def _check_together(self) -> None:
        """Checks what concerns several fields."""

    def replaced(self, **checked: Any) -> Self:
        """A copy with other values, which must be in their checked form."""
        copy = object.__new__(type(self))
        copy.__dict__ = self.__dict__ | checked
        copy._check_together()
        return copy
