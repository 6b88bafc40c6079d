"""Learn an array's maps and its beam from recordings, and keep them in a file."""

from .beam import calibrate_beam
from .file import Calibration
from .maps import calibrate_dark, calibrate_flat

__all__ = ["Calibration", "calibrate_beam", "calibrate_dark", "calibrate_flat"]
