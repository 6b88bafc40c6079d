"""The likelihood of many frames under one beam, with each frame's position summed out."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arguments import Floats
from .._model import Beam, DetectorArray
from .._simulation import expected_counts
from .quadrature import Axis, Quadrature

# Arrays of this many values stay in the cache.
_BLOCK_VALUES = 2**16
_LEAST_BLOCK_FRAMES = 256
_WIDTH_STEP = 1e-4
# Below this, exponentials are subnormal, and slow.
_LEAST_EXPONENT = -200


@dataclass
class Evaluation:
    """`gradient` is by the logs of (sigma_x, sigma_y, signal, background)."""

    value: float
    gradient: Floats
    # The derivative by each node's weight, and last by that of there being no beam.
    by_weight: Floats
    # The diagonal of the Fisher information, if the positions were known.
    information: Floats


class MarginalLikelihood:
    """ln Π_frames Σ_nodes weight · Poisson(frame | beam at node), on an array of pitch 1."""

    def __init__(self, array: DetectorArray, frames: NDArray[Any], rule: Quadrature) -> None:
        self._rule, self._fill = rule, array.fill
        self._gain = np.where(array._live, array.efficiency, 0.0)
        # A cell that can count nothing gets a rate, so that its logarithm is finite.
        self._dark = np.where(self._gain > 0, array.dark, 1.0)
        self._totals = frames[rule.frames.ravel()].sum(axis=0, dtype=float)
        rows, cols = rule.y.cells[:, :, None], rule.x.cells[:, None, :]
        self._window = (rows * array.shape[1] + cols).reshape(len(rows), 1, -1)
        flat = frames.reshape(len(frames), -1)
        self._counts = flat[rule.frames[:, :, None], self._window].astype(float)

    def without_beam(self, background: float) -> Evaluation:
        light = self._gain * (background / self._gain.size)
        noise, count = light + self._dark, self._rule.frames.size
        value = np.sum(self._totals * np.log(noise) - count * noise)
        slope = np.sum((self._totals / noise - count) * light)
        information = count * np.sum(light * (light / noise))
        last = np.array([0, 0, 0, 1.0])
        return Evaluation(float(value), slope * last, np.zeros(1), information * last)

    def __call__(self, parameters: Floats, weights: Floats) -> Evaluation:
        """`weights` has an entry for each node, and a last one for there being no beam."""
        sigma_x, sigma_y, signal, background = parameters
        result = self.without_beam(background)
        result.by_weight = np.zeros_like(weights)
        shares_x, slopes_x = self._shares(self._rule.x, sigma_x)
        shares_y, slopes_y = self._shares(self._rule.y, sigma_y)
        groups, _, cells = self._counts.shape
        for block in _blocks(groups, _BLOCK_VALUES // (cells * weights.size)):
            gain = self._gain.ravel()[self._window[block]]
            light = gain * (background / self._gain.size)
            noise = light + self._dark.ravel()[self._window[block]]
            pulse = _outer(signal * shares_y[block], shares_x[block]) * gain
            means = pulse + noise
            counts, frames = self._shared_out(block, pulse, noise, weights, result)
            excess = (counts / means - frames) * gain
            by_x = _outer(signal * shares_y[block], slopes_x[block])
            by_y = _outer(signal * slopes_y[block], shares_x[block])
            result.gradient += (
                np.vdot(excess, by_x),
                np.vdot(excess, by_y),
                np.sum(counts * (pulse / means)) - np.sum(frames * pulse),
                -np.sum(counts * (pulse / means) * (light / noise)),
            )
            precision = frames / means
            result.information[:3] += [
                np.vdot(precision * slope, slope) for slope in (by_x * gain, by_y * gain, pulse)
            ]
        return result

    def _shared_out(
        self, groups: slice, pulse: Floats, noise: Floats, weights: Floats, result: Evaluation
    ) -> tuple[Floats, Floats]:
        """Share each frame among the nodes by their posterior: return their counts and frames."""
        logs, cost = np.log1p(pulse / noise).swapaxes(1, 2), pulse.sum(axis=2)[:, None]
        node_counts, node_frames = np.zeros_like(pulse), np.zeros(pulse.shape[:2])
        step = max(_BLOCK_VALUES // weights.size, min(logs.shape[1], _LEAST_BLOCK_FRAMES))
        for frames in _blocks(self._counts.shape[1], step):
            counts = self._counts[groups, frames]
            ratios = counts @ logs
            ratios -= cost
            # A beam that has only faded must not pass for none.
            none = np.where(self._rule.found[groups, frames, None] | (not weights[-1]), -np.inf, 0)
            top = np.maximum(ratios.max(axis=2, keepdims=True), none)
            ratios -= top
            np.exp(np.maximum(ratios, _LEAST_EXPONENT, out=ratios), out=ratios)
            absent = np.exp(np.maximum(none - top, _LEAST_EXPONENT))
            evidence = ratios @ weights[:-1, None] + weights[-1] * absent
            result.value += float(np.sum(np.log(evidence) + top))
            by_node = ((1 / evidence).swapaxes(1, 2) @ ratios)[:, 0]
            result.by_weight += np.append(by_node.sum(axis=0), np.sum(absent / evidence))
            node_frames += by_node
            node_counts += ratios.swapaxes(1, 2) @ (counts / evidence)
        return node_counts * weights[:-1, None], (node_frames * weights[:-1])[..., None]

    def _shares(self, axis: Axis, sigma: float) -> tuple[Floats, Floats]:
        """Return the beam's share of each row or column, and its derivative by ln sigma."""
        # On one row of cells, a beam of almost no height loses nothing above or below.
        row = DetectorArray.pixels((1, axis.cells.shape[1]), fill=self._fill)
        height = 0.01 * self._fill**0.5
        narrower, wider = (
            expected_counts(row, Beam((width, height), 1), axis.nodes - axis.cells[:, :1], 0)[
                :, :, 0
            ]
            for width in sigma * np.exp([-_WIDTH_STEP, _WIDTH_STEP])
        )
        return (narrower + wider) / 2, (wider - narrower) / (2 * _WIDTH_STEP)


def _blocks(length: int, step: int) -> Iterator[slice]:
    step = max(1, step)
    return (slice(start, start + step) for start in range(0, length, step))


def _outer(along_y: Floats, along_x: Floats) -> Floats:
    """Combine two of (groups, nodes, cells) along an axis into one over the plane."""
    product = along_y[:, :, None, :, None] * along_x[:, None, :, None, :]
    return product.reshape(len(product), along_y.shape[1] * along_x.shape[1], -1)
