"""Tracking a beam and decoding its pulses."""

from ._baselines import FrameByFrameReceiver, demodulate
from ._ppm import Ppm
from ._receiver import Receiver
from ._results import Decisions, Track
from ._simulation import SimulatedLink, simulate_link
from ._tracker import Tracker

__all__ = [
    "Decisions",
    "FrameByFrameReceiver",
    "Ppm",
    "Receiver",
    "SimulatedLink",
    "Track",
    "Tracker",
    "demodulate",
    "simulate_link",
]
