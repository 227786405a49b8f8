import sys

from support.pages import regenerate
from validation import detectors, feeds, models, papers, worth

SECTIONS = {
    "thresholds": detectors.thresholds,
    "detectors": detectors.error_rates,
    "robust": detectors.robust,
    "rival-rates": detectors.rival_rates,
    "power": detectors.power,
    "seasons": feeds.seasons,
    "spoiled-feeds": feeds.spoiled_feeds,
    "famous": detectors.famous,
    "in-alarm": detectors.in_alarm,
    "own-rates": detectors.own_rates,
    "full-sample": detectors.full_sample,
    "live-fundamentals": detectors.live_fundamentals,
    "fundamentals-rates": detectors.fundamentals_false_alarms,
    "against": detectors.against,
    "pwy-2": papers.nasdaq,
    "history": detectors.history,
    "shi-phillips": papers.shi_phillips,
    "pwy-1": papers.critical_values,
    "pwy-3": papers.linear_power,
    "pwy-4": papers.evans_power,
    "roots": detectors.roots,
    "deflating": models.deflating,
    "sp500": models.sp500,
    "markov": models.markov,
}
WORTH = {
    "signals": worth.signals,
    "track-records": worth.track_records,
    "run-up": worth.against_run_up,
    "rivals": worth.detectors,
    "collapses": worth.collapses,
}
page_and_rows = {name: ("validation.md", rows) for name, rows in SECTIONS.items()}
page_and_rows |= {name: ("worth.md", rows) for name, rows in WORTH.items()}
regenerate(page_and_rows, sys.argv[1:])
