"""Whether chains agree, and how many independent draws they are worth (Gelman et al., Bayesian Data Analysis, §11)."""

from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats


class Convergence(NamedTuple):
    r_hat: float  # near 1 if the chains agree
    effective_draws: float


def convergence_of(chains: Floats) -> Convergence:
    """Judge one parameter's draws, given a row for each chain. Chains are split in two, so that a drift shows too."""
    length = chains.shape[1] // 2
    halves = chains[:, : 2 * length].reshape(-1, length)
    within_variance = halves.var(axis=1, ddof=1).mean()
    pooled_variance = within_variance * (length - 1) / length + halves.mean(axis=1).var(ddof=1)

    centred = halves - halves.mean(axis=1, keepdims=True)
    spectrum = np.abs(np.fft.rfft(centred, 2 * length)) ** 2
    autocovariances = np.fft.irfft(spectrum)[:, :length].mean(axis=0) / length
    autocorrelations = 1 - (within_variance - autocovariances) / pooled_variance
    # Geyer's rule: add the autocorrelations in pairs, up to the first pair that is negative.
    pairs = autocorrelations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    first_negative = np.argmax(np.append(pairs, -1) < 0)
    autocorrelation_time = 2 * pairs[:first_negative].sum() - 1
    return Convergence(
        r_hat=float(np.sqrt(pooled_variance / within_variance)),
        effective_draws=float(halves.size / max(autocorrelation_time, 1.0)),
    )
