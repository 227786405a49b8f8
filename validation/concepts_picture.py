"""Draws the picture of docs/concepts.md. Run `python -m validation.concepts_picture` in the repository's root."""

from importlib import resources
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import bubblewatch

PICTURE = Path(__file__).parents[1] / "docs" / "concepts.png"
INK, GREY, WATCH, WARNING = "#1c2733", "#5a6675", "#fbe3bd", "#f2b8b3"


def label(axes, text, line, time, offset):
    """Mark the line's point at `time`, and write the text `offset` points away from it."""
    axes.plot(time, line[time], "o", color=INK, markersize=5)
    pointer = {"arrowstyle": "-", "color": GREY}
    align = "right" if offset[0] < 0 else "left"
    axes.annotate(text, (time, line[time]), offset, textcoords="offset points", ha=align, arrowprops=pointer)


def draw():
    states = resources.files("bubblewatch.demo") / "us_states_quarterly.csv"
    result = bubblewatch.replay(states, column="fl", asset="housing", end="2012-12")
    readings = result.readings.set_index("time").loc["1994":]
    (episode,) = result.episodes.itertuples()
    onset_alert, end_alert = result.alerts["time"]
    (collapse,) = result.notices.query("kind == 'collapse'")["time"]

    figure = Figure(figsize=(9, 5.6), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    for axes in (above, below):
        axes.axvspan(episode.start, episode.escalated, color=WATCH, linewidth=0)
        axes.axvspan(episode.escalated, episode.end, color=WARNING, linewidth=0)
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0)

    above.set_title("One episode: house prices in Florida", loc="left", fontweight="bold")
    above.plot(readings["value"], color=INK)
    above.set(ylabel="Price index", ylim=(140, 560))
    above.text(episode.start, 530, "  Grade: watch", fontweight="bold")
    above.text(episode.escalated, 530, "  Grade: warning", fontweight="bold")
    label(above, "Notice: the price is up over\n50% in five years", readings["value"], episode.escalated, (-25, 35))
    label(above, "Notice: the price has\nturned down", readings["value"], collapse, (55, 0))

    below.plot(readings["bsadf"], color=INK)
    below.plot(readings["threshold"], color=GREY, linestyle="--")
    below.set_ylabel("Reading (BSADF)")
    below.text(pd.Timestamp("1994-04"), 1.4, "Threshold", color=GREY)
    label(below, "Onset alert: the reading\npasses the threshold", readings["bsadf"], onset_alert, (-25, 45))
    label(below, "End alert: two readings\nin a row are below it", readings["bsadf"], end_alert, (15, 65))
    figure.supxlabel("Source: US Federal Housing Finance Agency", x=0.01, ha="left", fontsize=8, color=GREY)
    return figure


if __name__ == "__main__":
    draw().savefig(PICTURE, dpi=110)
