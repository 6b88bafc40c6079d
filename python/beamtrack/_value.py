"""The base of the frozen dataclasses that wrap an object of the core."""

from dataclasses import fields
from typing import Any

_PICKLE_VERSION = 1


class Value:
    """Pickles as its constructor's arguments, so that no pickle depends on the core's layout."""

    def _set(self, **attributes: object) -> None:
        for name, value in attributes.items():
            object.__setattr__(self, name, value)

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (_PICKLE_VERSION, type(self), self._arguments())


def restore(version: int, kind: type, arguments: dict[str, Any]) -> Any:
    if version > _PICKLE_VERSION:
        raise ValueError(f"this {kind.__name__} was pickled by a newer beamtrack: upgrade")
    return kind(**arguments)
