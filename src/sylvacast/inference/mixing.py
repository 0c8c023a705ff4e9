"""Rank-normalised R-hat and effective sample sizes (Vehtari and others 2021), of many parameters at once.

The values are ArviZ's. It takes one parameter at a time, which costs more than most of our chains do.
Arrays are (parameter, chain, draw).
"""

import numpy as np
from scipy import fft, special

from sylvacast.numerics.jit import Floats

_BLOCK_VALUES = 2**18  # so that the work stays in the processor's cache
_LEAST_DRAWS = 4


def diagnose(draws: Floats) -> dict[str, Floats]:
    """`ess_bulk`, `ess_tail` and `r_hat`. One that is undefined, as in a stuck chain, takes its worst value.

    The R-hat of a lone chain is that between its halves.
    """
    found = np.tile([[0.0], [0.0], [np.inf]], len(draws))
    moved = np.flatnonzero((np.ptp(draws, axis=(1, 2)) > 0) & (draws.shape[2] >= _LEAST_DRAWS))
    step = max(_BLOCK_VALUES // (draws.shape[1] * draws.shape[2]), 1)
    with np.errstate(all="ignore"):
        for first in range(0, moved.size, step):
            rows = moved[first : first + step]
            own = _diagnose(draws[rows])
            found[:, rows] = np.where(np.isnan(own), found[:, rows], own)
    return dict(zip(("ess_bulk", "ess_tail", "r_hat"), found, strict=True))


def _diagnose(draws: Floats) -> Floats:
    halves = _split(draws)
    scores, tails = _normal_scores(halves), np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    ess = _ess(scores), np.minimum(*(_ess((halves <= each).astype(float)) for each in tails))
    if draws.shape[1] == 1:
        halves = _split(_split(draws[..., : draws.shape[2] // 2 * 2]))
        scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    return np.array([*ess, np.fmax(_r_hat(scores), _r_hat(folded))])


def _split(draws: Floats) -> Floats:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Floats) -> Floats:
    """Blom's scores of the ranks over all chains. Ties, as after a rejection, share their mean rank."""
    pooled = draws.reshape(len(draws), -1)
    size, order = pooled.shape[1], pooled.argsort() + pooled.shape[1] * np.arange(len(pooled))[:, None]
    ordered, begins = pooled.ravel()[order], np.ones(pooled.shape, bool)
    begins[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    first = np.flatnonzero(begins)
    count = np.diff(first, append=pooled.size)
    of_half_ranks = special.ndtri((np.arange(2 * size) / 2 + 1 - 3 / 8) / (size + 1 / 4))
    scores = np.empty(pooled.size)
    scores[order.ravel()] = np.repeat(of_half_ranks[2 * (first % size) + count - 1], count)
    return scores.reshape(draws.shape)


def _r_hat(draws: Floats) -> Floats:
    between, within = draws.mean(axis=2).var(axis=1, ddof=1), draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + 1 - 1 / draws.shape[2])


def _ess(draws: Floats) -> Floats:
    """By Geyer's initial monotone sequence of the sums of pairs of autocorrelations."""
    (_, chains, length), means = draws.shape, draws.mean(axis=2)
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(draws - means[..., None], padded)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), padded)[:, :length] / length
    variance = covariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / variance
    correlation[:, 0] = 1

    most = max((length - 3) // 2, 0)
    pairs = correlation[:, : 2 * most + 2].reshape(len(draws), -1, 2).sum(axis=2)
    counted = np.logical_and.accumulate(pairs[:, :most] > 0, axis=1)
    rows, end = np.arange(len(draws)), counted.sum(axis=1)
    last = correlation[rows, 2 * end]
    time = 2 * (np.minimum.accumulate(pairs[:, :most], axis=1) * counted).sum(axis=1) - 1
    time += last * ((last > 0) | (pairs[rows, end] >= 0))
    size = chains * length
    return np.where(variance[:, 0] > 0, size / np.maximum(time, 1 / np.log10(size)), size)
