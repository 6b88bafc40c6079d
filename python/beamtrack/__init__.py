"""Find, follow and decode a laser beam on an array of photon-counting detectors."""

from . import _core
from ._analysis import *  # noqa: F403
from ._calibration import *  # noqa: F403
from ._estimators import (
    AdaptiveCentroid,
    Centroid,
    DifferentialEvolution,
    Estimator,
    LeastSquares,
    MaxCount,
    MaximumLikelihood,
    PosteriorMean,
    UnbiasedCentroid,
)
from ._installation import cmake_dir, instruction_set, instruction_sets, use_instruction_set
from ._link import *  # noqa: F403
from ._model import Beam, DetectorArray
from ._results import Fit, Fix, Status
from ._simulation import expected_counts, simulate
from ._units import photons_from_power, sigma_from_waist

__version__ = _core.__version__

__all__ = [
    "AdaptiveCentroid",
    "Beam",
    "Centroid",
    "DetectorArray",
    "DifferentialEvolution",
    "Estimator",
    "Fit",
    "Fix",
    "LeastSquares",
    "MaxCount",
    "MaximumLikelihood",
    "PosteriorMean",
    "Status",
    "UnbiasedCentroid",
    "cmake_dir",
    "expected_counts",
    "instruction_set",
    "instruction_sets",
    "photons_from_power",
    "sigma_from_waist",
    "simulate",
    "use_instruction_set",
]
