"""A comparison is only fair if the rivals are right."""

import numpy as np
import pytest

from benchmarks.paper import methods, noisy, studies, tables
from benchmarks.paper.divergences import ALPHA, divergences
from benchmarks.paper.genres import genre_model
from benchmarks.paper.results import Results
from stream_ocsmm import BatchOCSMM, Gaussian


def test_divergence_estimates_approach_their_closed_forms():
    rng = np.random.default_rng(0)
    l2, renyi = divergences([rng.normal([shift, 0], 1, (10_000, 2)) for shift in (0, 1)])
    assert l2[0, 1] == pytest.approx((1 - np.exp(-1 / 4)) / (2 * np.pi), rel=0.15)
    assert renyi[0, 1] == pytest.approx(ALPHA / 2, rel=0.15)


def test_the_genre_model_finds_unusual_proportions_and_prefers_the_true_size():
    trial = studies.mixture(np.random.default_rng(0))
    scores, bic = genre_model(trial.groups, topics=4, genres=2)
    assert studies.auc(trial.kinds, scores) == 1
    assert bic < genre_model(trial.groups, topics=4, genres=1)[1]


@pytest.mark.parametrize(
    ("method", "parameters"),
    [
        ("OCSMM, linear", {}),
        ("OCSMM, linear, normalised", {"normalize": True}),
        ("OCSMM, rbf", {"kernel": "rbf"}),
    ],
)
def test_sharing_a_gram_matrix_gives_the_estimators_own_scores(method, parameters):
    groups = studies.rotated(np.random.default_rng(0)).groups
    expected = -BatchOCSMM(nu=0.3, **parameters).fit(groups).decision_function(groups)
    np.testing.assert_allclose(dict(methods.exact(groups))[method]["nu=0.3"], expected, atol=1e-7)


def test_the_densities_compared_are_the_estimators_own(monkeypatch):
    monkeypatch.setattr(noisy, "POINTS", 30)
    curve = noisy.CURVES[0]
    model = BatchOCSMM(nu=0.5, sigma=0.2).fit(map(Gaussian, *curve.draw(0)))
    estimate = dict(noisy.estimates(curve, 0))["OCSMM"]["sigma=0.2,nu=0.5"]
    np.testing.assert_allclose(estimate, model.density(curve.grid()), atol=1e-3)


@pytest.mark.parametrize("curve", noisy.CURVES)
def test_the_true_density_has_no_error(curve):
    assert curve.error(curve.truth(), curve.truth()) == pytest.approx(0, abs=5e-3)


def test_the_manual_shows_the_stored_results(tmp_path, pytestconfig):
    text = (pytestconfig.rootpath / "docs/paper.md").read_text(encoding="utf-8")
    page = tmp_path / "paper.md"
    page.write_text(text.replace("±", "?"), encoding="utf-8")
    tables.rewrite(page, Results(pytestconfig.rootpath / "benchmarks/paper/results.csv"))
    rows = [line for line in page.read_text(encoding="utf-8").splitlines() if "±" in line]
    assert len(rows) >= 3 * (len(tables.METHODS) - 1)
    assert set(rows) <= set(text.splitlines())
