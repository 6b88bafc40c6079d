"""A PPM link's photons, and the decisions of a receiver that is told the beam."""

import math

import numpy as np

from . import model


def walk(rng, steps, step_rms, *, start=0.0, limit=0.7):
    """A random walk on one axis, reflected at ±limit."""
    free = start + np.cumsum(rng.normal(0, step_rms, steps))
    return 2 * limit / np.pi * np.arcsin(np.sin(free * np.pi / (2 * limit)))


def pulses(array, beam, x, y, signal=None):
    """The mean counts that each symbol's pulse adds, as (symbols, rows, cols)."""
    level = np.asarray(beam.signal if signal is None else signal, float)[..., None, None]
    return level * model.efficiency(array) * model.shares(array, beam.sigma, x, y)


def counts(rng, noise, pulse, symbols, slots):
    """Poisson counts, as (symbols, slots, rows, cols)."""
    frames = len(symbols) * slots
    if noise.max() > 0.5:
        drawn = rng.poisson(noise, (frames, *noise.shape))
    else:  # The same law, drawn faster: each cell's total, spread evenly over the frames.
        cell = np.repeat(np.arange(noise.size), rng.poisson(noise.ravel() * frames))
        place = rng.integers(frames, size=cell.size) * noise.size + cell
        drawn = np.bincount(place, minlength=frames * noise.size)
    drawn = drawn.reshape(len(symbols), slots, *noise.shape)
    drawn[np.arange(len(symbols)), symbols] += rng.poisson(pulse, (len(symbols), *noise.shape))
    return drawn


def time_tags(rng, counts, slot_ticks=1, start_tick=0):
    """Sorted (ticks, cells) of the same photons, in exact arithmetic."""
    frames = counts.reshape(-1, counts.shape[-2] * counts.shape[-1])
    slot, cell = np.nonzero(frames)
    slot, cell = np.repeat(slot, frames[slot, cell]), np.repeat(cell, frames[slot, cell])
    edges = np.array([start_tick + math.ceil(k * slot_ticks) for k in range(len(frames) + 1)])
    ticks = rng.integers(edges[slot], edges[slot + 1])
    order = np.argsort(ticks, kind="stable")
    return ticks[order], cell[order]


def slot_log_likelihoods(counts, noise, pulse):
    """ln of each slot's likelihood with the pulse over that without, as (symbols, slots)."""
    pulse = np.broadcast_to(pulse, (len(counts), *noise.shape))
    weights = np.log1p(pulse / np.maximum(noise, 1e-30))
    return np.einsum("nsrc,nrc->ns", counts, weights) - pulse.sum(axis=(1, 2))[:, None]


def error_chances(log_likelihoods, symbols):
    """Each symbol's chance of error when the best slot is picked and ties are drawn fairly."""
    is_best = log_likelihoods >= log_likelihoods.max(axis=1, keepdims=True) - 1e-12
    return 1 - is_best[np.arange(len(symbols)), symbols] / is_best.sum(axis=1)


def bit_llrs(log_likelihoods):
    """ln P(0) − ln P(1) of each binary digit, most significant first."""
    slots = np.arange(log_likelihoods.shape[1])
    columns = []
    for bit in reversed(range(int(slots[-1]).bit_length())):
        is_one = (slots >> bit) % 2 == 1
        zero, one = (np.logaddexp.reduce(log_likelihoods[:, m], axis=1) for m in (~is_one, is_one))
        columns.append(zero - one)
    return np.stack(columns, axis=1)
