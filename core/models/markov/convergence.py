"""Whether chains agree, and how many independent draws they are worth (Gelman et al., Bayesian Data Analysis, §11)."""

import numpy as np

from bubblewatch.core.compiled import Floats


def r_hat_and_size(chains: Floats) -> tuple[float, float]:
    """`chains` has a row for each chain. Each is split in two, so that a drift shows too."""
    length = chains.shape[1] // 2
    halves = chains[:, : 2 * length].reshape(-1, length)
    within = halves.var(axis=1, ddof=1).mean()
    pooled = within * (length - 1) / length + halves.mean(axis=1).var(ddof=1)
    spectrum = np.abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlations = 1 - (within - np.fft.irfft(spectrum)[:, :length].mean(axis=0) / length) / pooled
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * pairs[: np.argmax(np.append(pairs, -1) < 0)].sum() - 1
    return float(np.sqrt(pooled / within)), float(halves.size / max(time, 1.0))
