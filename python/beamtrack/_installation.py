"""What is installed: the vector kernels, and the C++ package."""

from pathlib import Path

from . import _core
from ._arguments import wrong_type


def instruction_sets() -> tuple[str, ...]:
    """Return the vector kernels that this CPU can run, from "baseline" up to the widest."""
    return tuple(_core.model.instruction_sets())


def instruction_set() -> str:
    """Return the kernels that objects built from now on will use.

    They are the widest, unless `use_instruction_set` or the environment variable
    BEAMTRACK_INSTRUCTION_SET names others.
    """
    return _core.model.instruction_set()


def use_instruction_set(name: str) -> None:
    """Choose the kernels, among `instruction_sets()`, for objects built from now on."""
    if not isinstance(name, str):
        raise wrong_type("name", "a string", name)
    _core.model.use_instruction_set(name)


def cmake_dir() -> str:
    """Return the folder of the C++ library's CMake package, for `-Dbeamtrack_DIR=`."""
    return str(Path(_core.__file__).parent / "lib" / "cmake" / "beamtrack")
