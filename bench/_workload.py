"""The frames that are timed: an array that spans ±1, sigma 0.2, and centres uniform in ±0.7."""

from dataclasses import dataclass

import numpy as np

import beamtrack as bt

DIM = bt.Beam(0.2, 50, 90)
BRIGHT = bt.Beam(0.2, 1000, 200)


@dataclass(frozen=True)
class Workload:
    array: bt.DetectorArray
    beam: bt.Beam
    x: np.ndarray
    y: np.ndarray
    counts: np.ndarray

    @classmethod
    def draw(cls, side: int, beam: bt.Beam, frames: int) -> "Workload":
        array = bt.DetectorArray((side, side), pitch=2 / side)
        rng = np.random.default_rng(0)
        x, y = rng.uniform(-0.7, 0.7, (2, frames))
        counts = rng.poisson(bt.expected_counts(array, beam, x, y)).astype(np.uint16)
        return cls(array, beam, x, y, counts)

    @property
    def name(self) -> str:
        side = self.array.shape[0]
        return f"{side}×{side} {'dim' if self.beam == DIM else 'bright'}"

    def first(self, frames: int) -> "Workload":
        part = slice(frames)
        return Workload(self.array, self.beam, self.x[part], self.y[part], self.counts[part])

    def to_pixels(self, at: np.ndarray) -> np.ndarray:
        return (at + 1) / self.array.pitch - 0.5

    def from_pixels(self, at: np.ndarray) -> np.ndarray:
        return (at + 0.5) * self.array.pitch - 1
