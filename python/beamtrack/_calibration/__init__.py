"""Learn an array's maps and its beam from recordings, and keep them in a file."""

from .file import Calibration

__all__ = ["Calibration"]
