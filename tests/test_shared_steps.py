"""The steps that several layers share, and that data flow only forward through them."""

import pickle

import numpy as np
import pandas as pd
import pytest

import funcreg as fr
from funcreg._line_search import line_search
from funcreg._notes import Note, emit
from funcreg.data.rows import all_rows
from funcreg.exceptions import DataWarning, TuningWarning
from funcreg.fitting.fitter import Fitter
from funcreg.selection.folds import map_folds
from funcreg.selection.parallel import Workers

X, NOISE = np.random.default_rng(0).normal(size=(2, 60))


def squares(point):
    return ((point**2).sum(axis=-1),)


def test_a_line_search_halves_each_row_of_a_batch_by_itself():
    point, (values,) = line_search(squares, np.ones((3, 1)), np.array([[-1.0], [-12], [1e6]]), 0.99)
    assert point.ravel().tolist() == [0, -0.5, 1]  # the last step only ever climbs
    assert values.tolist() == [0, 0.25, 1]


def test_a_line_search_asks_less_of_a_shorter_step():
    # The whole step falls by 1 of the 1.4 that is asked. Half of it falls by 0.75 of 0.7.
    assert line_search(squares, np.ones(1), -np.ones(1), 1.0, 1.4)[0].tolist() == [0.5]


def test_notes_give_one_warning_a_category_and_list_the_terms_of_a_message():
    notes = [Note("far.", term="fd(x)"), Note("Short.", TuningWarning), Note("Odd.")]
    with pytest.warns(Warning) as caught:
        emit([*notes, Note("far.", term="shape(x)"), *notes])
    assert [(one.category, str(one.message)) for one in caught] == [
        (DataWarning, "fd(x), shape(x): far. Odd."),
        (TuningWarning, "Short."),
    ]


def test_some_rows_take_an_option_for_themselves_or_for_the_whole_input():
    rows = all_rows(pd.Index(list("abcd")), labelled=True).take(np.array([3, 1, 0])).take([0, 1])
    assert rows.ids.tolist() == ["d", "b"]
    for given in [10, 20, 30, 40], [40, 20], pd.Series({"b": 20, "d": 40}):
        assert list(rows.matched(given, "weights")) == [40, 20]


def test_folds_that_fail_are_told_apart_from_mistakes():
    folds = [(np.arange(2), np.arange(k)) for k in (1, 0, 2)]
    results, failures = map_folds(lambda k, train, test: k / len(test), folds, Workers())
    assert results == {0: 0, 2: 1} and list(failures) == [1]
    with pytest.raises(AttributeError):
        map_folds(lambda k, train, test: test.misspelt, folds, Workers())


def test_listing_a_results_members_fits_nothing(monkeypatch):
    result = fr.PenalizedGLM(X + NOISE, X).fit(0)
    monkeypatch.delattr(Fitter, "__init__")
    assert {"bse", "conf_int", "params"} <= set(dir(result))


def test_choosing_again_leaves_a_tuned_path_and_its_options_as_they_were():
    result = fr.PenalizedGLM(X + NOISE, X).fit()
    search, lams = result.path._search, result.path.lams
    result.path.select("aic")
    assert search.options is search.fitter.options and search.options.adapt_path
    np.testing.assert_array_equal(result.path.lams, lams)


def test_a_sample_holds_no_formula_or_raw_curves():
    model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha)", fr.datasets.load_yeast())
    stored = pickle.dumps(model._sample())
    assert b"funcreg.fitting" in stored
    assert b"funcreg.formula" not in stored and b"funcreg.data" not in stored


def test_a_variable_may_be_called_the_weights():
    rows = pd.DataFrame({"y": X + NOISE, "the weights": X, "w": [np.nan] + [1.0] * 59})
    with pytest.warns(DataWarning, match="Dropped 1 of 60"):
        model = fr.PenalizedGLM.from_formula("y ~ Q('the weights')", rows, weights="w")
    np.testing.assert_array_equal(model.exog[:, 1], X[1:])
