"""How the fields of a program are written in the layout of a certificate, and read back."""

import dataclasses
import functools
import typing
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar


class StoredAs(NamedTuple):
    """The key of a program's field in a layout, where that is not its name."""

    key: str | None


_T = TypeVar("_T")
# A field that no layout holds, since the question fixes it.
Fixed: TypeAlias = Annotated[_T, StoredAs(None)]
StoredSubalgebra: TypeAlias = Annotated[tuple[tuple[int, ...], ...], StoredAs("sectors")]


def hashable(value: Any) -> Any:
    """A value of a layout as it was before it passed through JSON, with tuples for lists."""
    return tuple(map(hashable, value)) if isinstance(value, list) else value


@functools.cache
def stored_fields(kind: type) -> list[tuple[str, str | None, Any]]:
    """The name of each field, its key in a layout, and its type."""
    fields = []
    for field in filter(lambda field: field.init, dataclasses.fields(kind)):
        annotation, stored = field.type, StoredAs(field.name)
        if typing.get_origin(annotation) is Annotated:
            annotation, stored = typing.get_args(annotation)
        fields.append((field.name, stored.key, annotation))
    return fields


def conforms(value: Any, annotation: Any) -> bool:
    """Whether a value has exactly this type: a plain one, or tuples of one."""
    if typing.get_origin(annotation) is not tuple:
        return type(value) is annotation
    member = typing.get_args(annotation)[0]
    return isinstance(value, tuple) and all(conforms(item, member) for item in value)
