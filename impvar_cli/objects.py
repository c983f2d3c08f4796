"""What the objects of a run are built on."""

from typing import TYPE_CHECKING, Any, dataclass_transform

from msgspec import Struct, field
from msgspec.structs import replace

__all__ = ["Record", "cached_property", "field", "replace"]


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
class Record(Struct, frozen=True, eq=False, dict=True, weakref=True):
    """Frozen fields, compared by identity. As dataclasses they would add 50 ms to the start of each run."""


if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property:
        """Python 3.11's has one lock for all instances, so two items would take turns at each step.

        Threads that race here both get the value that was stored first.
        """

        def __init__(self, compute: Any) -> None:
            self._compute, self.__doc__ = compute, compute.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return instance.__dict__.setdefault(self._compute.__name__, self._compute(instance))
