"""Compiles what most tests need. Each worker would otherwise do so at the same time, for itself."""

import multiprocessing

import bubblewatch
from bubblewatch.engine.series_config import SeriesConfig
from support.data import bubbly
from support.simulations.naive import walk


def kernels():
    SeriesConfig.of({}).warm_up()
    bubblewatch.replay(bubbly())
    for lags in (1, 0):
        bubblewatch.bsadf(walk(0, 2000), 90, lags)
        bubblewatch.evaluate(min_window=12, max_window=20, control_window=4, lags=lags, length=40, paths=20)


def models():
    path = bubblewatch.simulate("deflating", length=60)[["price", "dividend"]]
    for model in ("markov", "markov-tvp"):
        bubblewatch.fit(path, model, paths=20, draws=400)
    bubblewatch.fit(path, "deflating", filter="bootstrap", particles=30)


if __name__ == "__main__":
    (other := multiprocessing.get_context("spawn").Process(target=models)).start()
    kernels()
    other.join()
    raise SystemExit(other.exitcode)
