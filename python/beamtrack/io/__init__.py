"""Turn files into arrays: frames, photon lists and maps, as laboratories save them."""

from ._errors import RecordingError
from ._faults import Faults, find_faults
from ._frames import FrameRecording
from ._limits import MAX_CELLS
from ._open import open_recording, read_map
from ._output import atomic_output
from ._photons import PhotonRecording

__all__ = [
    "MAX_CELLS",
    "Faults",
    "FrameRecording",
    "PhotonRecording",
    "RecordingError",
    "atomic_output",
    "find_faults",
    "open_recording",
    "read_map",
]
