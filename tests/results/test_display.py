"""What a prompt or a notebook shows of each object."""

import re

import numpy as np
import pytest
from samples import GROUPS, arrays, people

import funcreg as fr

MODEL = fr.PenalizedMNLogit(*arrays(300, seed=1), GROUPS, penalty=fr.GroupLasso())
CALLS = {
    "<PenalizedMNLogit: 4 terms; 300 subjects; GroupLasso()>": lambda: MODEL,
    "<Path: 2 fits of GroupLasso()>": lambda: MODEL.fit_path([0.1, 0.01]),
    "<PenalizedResults: 0 of 4 terms selected, ": lambda: MODEL.fit(10),
    "<BayesResults: 2 of 4 terms selected>": lambda: MODEL.fit_bayes(rng=0),
    "<ScoreTestResults: 2 of 4 terms at 5%>": MODEL.score_test,
    "<BootstrapResults: 3 fits to 3 resamples, 0 failed>": lambda: MODEL.fit(0.1).bootstrap(3),
    "<CrossValidationResults: accuracy 0.": lambda: MODEL.cross_validate(lam=0.05, rng=0),
}


@pytest.mark.parametrize("expected", CALLS)
def test_one_line_at_a_prompt_and_the_summary_in_a_notebook(expected):
    shown = CALLS[expected]()
    assert repr(shown).startswith(expected) and "\n" not in repr(shown)
    if hasattr(shown, "summary"):
        assert "<table" in shown._repr_html_()
        assert repr(shown.summary()) == shown.summary().as_text()


def test_a_posteriors_statistics():
    found = MODEL.fit_bayes(rng=0).tidy("fit").iloc[0]
    assert found["nobs"] == 300 and found["tau"] > 0 and found["converged"]


def test_many_pairs_of_classes_are_counted_and_not_listed():
    tests = fr.PenalizedMNLogit(*arrays(300, classes=6), GROUPS).score_test()
    text = tests.summary().as_text().partition("of 15 pairs")[2]
    counts = [int(line.split()[-1]) for line in text.splitlines()[2:6]]
    assert counts == (tests.boundary_pvalues_adj <= 0.05).sum().tolist() and counts[0] > 0


def test_summaries_of_many_terms_say_how_many_they_leave_out():
    x = np.random.default_rng(0).normal(size=(200, 70))
    model = fr.PenalizedGLM(5 * x[:, 0] + np.sin(np.arange(200)), x)
    assert "more variables have larger p-values" in model.score_test().summary().as_text()
    assert "69 variables were never selected" in model.fit(2).bootstrap(2).summary().as_text()


def test_cross_validation_says_how_many_clusters_it_kept_whole():
    model = fr.PenalizedGLM.from_formula("number ~ a", people(), clusters="who")
    text = model.cross_validate(lam=0.05, rng=0).summary().as_text()
    assert text.partition("Clusters:")[2].split()[0] == "50" and model.endog_names == "number"


def test_extra_text_joins_the_notes_in_every_format():
    summary = fr.PenalizedGLM.from_formula("number ~ a", people()).fit(0).summary()
    summary.add_extra_txt(["Adjusted for nothing"])
    for text in summary.as_html(), summary.as_latex(), summary.as_csv(), summary.as_text():
        assert "Adjusted for nothing" in text and "Formula: number" in text


def test_stars_and_dollars_in_labels_stay_text():
    rows = people().assign(label=lambda rows: "*" + rows.label)
    latex = fr.PenalizedMNLogit.from_formula("label ~ a", rows).fit(0.01).summary().as_latex()
    assert "{*}a" in latex and not re.search(r"\\\\\s*\*", latex)
    html = fr.FunctionalData.from_arrays(scalars={"$ per $": [1, 2]})._repr_html_()
    assert "per" in html and not re.search(r"\$[^<>]*\$", html)
