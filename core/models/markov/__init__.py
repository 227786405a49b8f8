"""Check's (2014) Bayesian Markov-switching ADF: Δp = φ·p₋₁ + μ + lags + noise, with φ > 0 in regime 0."""

from functools import partial

from bubblewatch.core.models.interface import Model
from bubblewatch.core.models.markov.live import MarkovFit
from bubblewatch.core.models.markov.model import MarkovOptions, estimate

MODELS = {
    "markov": Model(options=MarkovOptions, fit=MarkovFit, estimate=partial(estimate, varying=False)),
    "markov-tvp": Model(options=MarkovOptions, fit=MarkovFit, estimate=partial(estimate, varying=True)),
}
