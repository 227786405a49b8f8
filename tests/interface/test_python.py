"""The Python interface as users of statsmodels and arch expect it."""

import doctest
import importlib
import inspect
import pickle

import pytest
from matplotlib.figure import Figure

import bubblewatch
from bubblewatch import keywords
from bubblewatch.cli.help import SETTING_GROUPS
from bubblewatch.core.models.interface import catalogue
from bubblewatch.core.settings import Settings
from bubblewatch.reader.options import ReadOptions, VintageOptions
from bubblewatch.research.evaluate import ComparisonOptions
from bubblewatch.research.score import ScoreOptions
from bubblewatch.research.simulate import SimulationOptions
from bubblewatch.research.test import SampleOptions
from support.data import US_STATES, frame

HOSTILE = "<script>$a$</script>"


def _run_examples(documented):
    names = vars(importlib.import_module(getattr(documented, "__module__", None) or documented.__name__))
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(documented, globs=dict(names)):
        runner.run(example)
    return runner.summarize()


@pytest.mark.parametrize("name", bubblewatch.__all__)
def test_every_public_name_is_documented_with_an_example_that_runs(name):
    public = getattr(bubblewatch, name)
    outcome = _run_examples(public)
    assert outcome.attempted
    assert not outcome.failed
    if inspect.isfunction(public):
        assert "Returns\n" in public.__doc__
        named = [
            parameter
            for parameter in inspect.signature(public).parameters.values()
            if parameter.kind != parameter.VAR_KEYWORD
        ]
        assert [parameter.name for parameter in named if f"{parameter.name} : " not in public.__doc__] == []
    else:
        members = [member for member in vars(public) if not member.startswith("_")]
        assert [member for member in members if not inspect.getdoc(getattr(public, member))] == []


@pytest.mark.parametrize("module", ["core.option_names", "core.settings"])
def test_the_other_examples_run(module):
    outcome = _run_examples(importlib.import_module(f"bubblewatch.{module}"))
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize(
    ("typed", "models", "others"),
    [
        (keywords.SettingKeywords, [Settings], []),
        (keywords.ReplayKeywords, [Settings, ReadOptions, VintageOptions], ["model"]),
        (keywords.TestKeywords, [Settings, ReadOptions, SampleOptions], []),
        (keywords.ScoreKeywords, [Settings, ReadOptions, VintageOptions, ScoreOptions], ["model"]),
        (keywords.EvaluateKeywords, [Settings, ReadOptions, SimulationOptions, ComparisonOptions], []),
        (keywords.FitKeywords, [ReadOptions, *(model.options for model in catalogue().values())], ["frequency"]),
    ],
)
def test_editors_are_told_of_every_keyword(typed, models, others):
    assert set(typed.__annotations__) == {*others, *(name for model in models for name in model.model_fields)}


def test_settings_show_in_signatures_and_each_has_a_heading():
    for public in (bubblewatch.replay, bubblewatch.test, bubblewatch.score, bubblewatch.Detector):
        parameters = inspect.signature(public).parameters
        assert (parameters["alpha"].default, repr(parameters["min_window"].default)) == (0.05, "auto")
    assert sorted(name for names in SETTING_GROUPS.values() for name in names) == sorted(Settings.model_fields)


@pytest.mark.parametrize(("function", "options"), [(bubblewatch.replay, {}), (bubblewatch.test, {"paths": 100})])
def test_a_panels_result_gives_one_series_a_summary_and_a_plot(function, options):
    prices = frame(US_STATES)[["ca", "fl"]].rename(columns={"ca": HOSTILE})
    result = function(prices, **options)
    alone = function(prices["fl"], **options)
    assert result["fl"].to_dict() == alone.to_dict()
    assert repr(result["fl"].summary()) == str(alone)
    assert str(pickle.loads(pickle.dumps(result.summary()))) == str(result)
    html = result._repr_html_()
    assert html.count("<tr>") == 3
    assert "<script>" not in html
    with pytest.raises(KeyError, match="nope"):
        result["nope"]

    figure = Figure()
    price_plot, statistic_plot, panel_plot = figure.subplots(3)
    assert result["fl"].plot(ax=[price_plot, statistic_plot]) is figure
    assert price_plot.lines[0].get_ydata().tolist() == prices["fl"].tolist()
    assert price_plot.patches
    assert statistic_plot.lines[0].get_ydata()[-1] == alone.readings["bsadf"].iloc[-1]
    result.plot(ax=panel_plot)
    assert [label.get_text() for label in panel_plot.get_yticklabels()] == [HOSTILE, "fl"]
    with pytest.raises(bubblewatch.InputError, match="matplotlib Axes"):
        alone.plot(ax="left")


def test_a_score_is_plotted_on_the_callers_axes():
    scorecard = bubblewatch.score(frame(US_STATES), asset="housing")
    plot = Figure().subplots()
    scorecard.plot(ax=plot)
    dots = [line.get_xdata()[0] for line in plot.lines if line.get_marker() == "o"]
    assert dots == [rule["rate"] for rule in scorecard["rules"]]
