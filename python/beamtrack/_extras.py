"""Import what only an optional extra installs."""

import importlib
from typing import Any


class MissingExtraError(ImportError):
    """The message says what needs which extra, and how to install it."""

    def __init__(self, subject: str, extra: str) -> None:
        super().__init__(f"{subject} needs the {extra} extra: pip install 'beamtrack[{extra}]'")


def import_extra(module: str, *, subject: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(subject, extra) from error
