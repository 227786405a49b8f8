"""Rotermann and Wilfling (2015): P = φ·D + B + noise, where the bubble B either grows or deflates at each step."""

from bubblewatch.core.models.deflating.model import DeflatingFit, DeflatingOptions, estimate
from bubblewatch.core.models.interface import Model

MODELS = {"deflating": Model(options=DeflatingOptions, fit=DeflatingFit, estimate=estimate)}
