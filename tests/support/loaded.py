"""Importing this loads what a service would, for `forks`."""

import gc
import importlib

import numpy as np

import bubblewatch
from bubblewatch.engine.series_config import SeriesConfig

for name in ("cli.commands.service", "service.service", "sources.kafka.source"):
    importlib.import_module(f"bubblewatch.{name}")
for name in ("alembic.command", "psycopg", "sqlalchemy.dialects.postgresql", "sqlalchemy.dialects.sqlite"):
    importlib.import_module(name)
SeriesConfig.of({}).warm_up()
bubblewatch.replay(np.exp(1.03 ** np.arange(80) + np.random.default_rng(0).normal(0, 0.01, 80)))
gc.freeze()
