"""Changes in which every event, taken alone, is an ordinary one."""

import numpy as np
import pytest

from stream_ocsmm import OCSMM, Gaussian
from tests.support.detectors import alerts, trained


def correlated(rng, correlation):
    return rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 300)


def chessboard(rng):
    """Uniform in each feature, and uncorrelated."""
    points = rng.random((1000, 2))
    return points[(4 * points).astype(int).sum(axis=1) % 2 == 0][:300]


def on_a_circle(rng, radius):
    """Two means follow one cycle, a quarter of it apart."""
    return rng.normal(
        radius * np.sin(rng.uniform(0, 2 * np.pi) + np.array([0, np.pi / 2])), 1, (300, 2)
    )


CHANGES = {
    "a stuck sensor": (
        lambda rng: rng.normal(size=(300, 3)),
        lambda rng: rng.normal(size=(300, 3)) * [1, 1, 0],
    ),
    "a lost correlation": (lambda rng: correlated(rng, 0.6), lambda rng: correlated(rng, 0)),
    "a pattern in two features": (lambda rng: rng.random((300, 2)), chessboard),
    "the gap between two regimes": (
        lambda rng: rng.normal(rng.choice([-1, 1]), 1, (300, 2)),
        lambda rng: rng.normal(0, 1, (300, 2)),
    ),
    "a step off a seasonal path": (
        lambda rng: on_a_circle(rng, 3),
        lambda rng: on_a_circle(rng, 2),
    ),
    "one of fifty features": (
        lambda rng: rng.normal(size=(300, 50)),
        lambda rng: rng.normal(size=(300, 50)) + 0.6 * (np.arange(50) == 17),
    ),
    "a counter that wakes": (
        lambda rng: {"x": rng.random(300), "errors": np.zeros(300)},
        lambda rng: {"x": rng.random(300), "errors": 1e-4 * (rng.random(300) < 0.2)},
    ),
    "a feature that vanishes": (
        lambda rng: {"x": rng.random(300), "y": rng.random(300)},
        lambda rng: {"x": rng.random(300)},
    ),
    "a Gaussian's covariance": (
        lambda rng: Gaussian(rng.normal(0, 0.1, 2), np.cov(correlated(rng, 0.6).T)),
        lambda rng: Gaussian(rng.normal(0, 0.1, 2), np.cov(correlated(rng, -0.2).T)),
    ),
}


@pytest.mark.parametrize(("usual", "changed"), CHANGES.values(), ids=CHANGES)
def test_a_change_is_found_at_the_default_settings(usual, changed):
    rng = np.random.default_rng(0)
    detector = trained(usual(rng) for _ in range(200))
    assert alerts(detector, (usual(rng) for _ in range(50))).sum() <= 1
    assert alerts(detector, (changed(rng) for _ in range(20))).mean() >= 0.9


def test_a_blend_of_all_groups_scores_high_though_it_lies_in_their_middle():
    rng = np.random.default_rng(0)
    groups = rng.normal(size=(400, 15, 4)) + 0.7 * rng.normal(size=(400, 1, 4))
    detector, pool = trained(groups[:300]), groups.reshape(-1, 4)
    blends = [detector.score_one(rng.choice(pool, 15)) for _ in range(100)]
    assert np.mean(np.array(blends) > np.median(list(map(detector.score_one, groups[300:])))) > 0.7


def test_units_and_offsets_change_no_verdict():
    groups = np.random.default_rng(0).normal(size=(300, 100, 3))
    groups[200::5] *= 1.5
    plain = alerts(OCSMM(), groups)
    assert plain.sum() >= 15
    assert alerts(OCSMM(), groups * [1e-9, 1e12, 1] + [0, 0, 2e9]).tolist() == plain.tolist()


DEGENERATE = {
    "duplicates": lambda rng: np.arange(40.0).reshape(20, 2),
    "constants": lambda rng: np.full((20, 2), 7.0),
    "single events": lambda rng: rng.normal(size=(1, 2)),
    "nothing but gaps": lambda rng: np.full((20, 2), np.nan),
    "the largest floats": lambda rng: rng.choice([-1.7e308, 1.7e308, 0], (20, 2)),
    "the smallest floats": lambda rng: 5e-324 * rng.integers(0, 3, (20, 2)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("learned", DEGENERATE.values(), ids=DEGENERATE)
def test_degenerate_groups_give_finite_verdicts(learned):
    rng = np.random.default_rng(0)
    detector = trained((learned(rng) for _ in range(60)), window_size=40)
    for draw in (*DEGENERATE.values(), lambda rng: rng.normal(size=(500, 2))):
        verdict = detector.update(draw(rng))
        assert np.isfinite([verdict.score, verdict.threshold]).all()
        assert 0 <= verdict.p_value <= 1
