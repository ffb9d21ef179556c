import numpy as np
import pytest

from stream_ocsmm import detector as detector_module
from tests.support.detectors import alerts, trained

SIZE = 400


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def usual(rng):
    load = rng.normal(50, 10, SIZE)
    return {
        "load": load,
        "heat": 300 + 0.4 * (load - 50) + rng.normal(0, 3, SIZE),
        "latency": rng.normal(2000, 100, SIZE),
        "status": rng.choice(["ok", "retry", "failed"], SIZE, p=[0.9, 0.08, 0.02]).astype(object),
    }


@pytest.fixture(scope="module")
def detector():
    rng = np.random.default_rng(1)
    return trained((usual(rng) for _ in range(200)), freeze_after=200)


def first_change(detector, group):
    explanation = detector.update(group).explanation
    assert explanation.summary.startswith(explanation.features[0].name)
    return explanation.features[0]


@pytest.mark.parametrize(
    ("mean", "deviation", "kind"),
    [(2080, 100, "higher"), (1900, 100, "lower"), (2000, 170, "wider"), (2000, 50, "narrower")],
)
def test_levels_and_spreads_come_in_the_users_units(detector, rng, mean, deviation, kind):
    latency = rng.normal(mean, deviation, SIZE)
    change = first_change(detector, usual(rng) | {"latency": latency})
    observed, expected = (latency.mean(), 2000) if deviation == 100 else (latency.std(ddof=1), 100)
    assert (change.name, change.kind, change.robust) == ("latency", kind, False)
    assert change.observed == pytest.approx(observed, rel=1e-4)
    assert change.expected == pytest.approx(expected, abs=1.5)


def test_an_excess_is_located(detector, rng):
    group = usual(rng)
    group["latency"][:70] = rng.uniform(2120, 2140, 70)
    change = first_change(detector, group)
    low, high = change.range
    assert (change.name, change.kind) == ("latency", "excess")
    assert (low, high) == pytest.approx((2120, 2140), abs=10)
    assert change.observed == np.mean((low <= group["latency"]) & (group["latency"] <= high))
    assert change.expected == pytest.approx(0.034, abs=0.015)


@pytest.mark.parametrize("distribution", ["uniform", "exponential", "lognormal"])
def test_a_shift_of_data_that_is_not_normal_is_still_a_shift(rng, distribution):
    draw = getattr(rng, distribution)
    detector = trained(draw(size=(150, SIZE, 1)))
    assert first_change(detector, draw(size=(SIZE, 1)) + 0.4).kind == "higher"


@pytest.mark.parametrize(
    ("shift", "stretch", "kind"),
    [(2, 1, "higher"), (-2, 1, "lower"), (0, 4, "wider"), (0, 0.25, "narrower")],
)
def test_wild_events_do_not_reverse_the_direction_of_a_change(rng, shift, stretch, kind):
    detector = trained(rng.standard_cauchy((200, SIZE, 2)), freeze_after=200)
    groups = rng.standard_cauchy((30, SIZE, 2)) * [1, stretch] + [0, shift]
    changes = [first_change(detector, group) for group in groups]
    assert {(change.name, change.kind) for change in changes} == {("1", kind)}
    robust = [change for change in changes if change.robust]
    assert len(robust) > 15
    if shift:
        assert np.mean([c.observed - c.expected for c in robust]) == pytest.approx(shift, rel=0.2)


def test_a_level_between_two_regimes_is_compared_with_one_of_them(rng):
    detector = trained(rng.normal([0, rng.choice([10, 90])], 5, (SIZE, 2)) for _ in range(200))
    change = first_change(detector, rng.normal([0, 50], 5, (SIZE, 2)))
    assert (change.name, change.kind, round(change.expected)) in {
        ("1", "higher", 10),
        ("1", "lower", 90),
    }


def test_a_far_shift_of_a_feature_that_wanders_is_no_change_of_spread(rng):
    def draw(shift):
        return rng.normal(rng.normal([0, shift, 0]), 1, (100, 3))

    detector = trained((draw(0) for _ in range(200)), freeze_after=200)
    changes = [first_change(detector, draw(9)) for _ in range(20)]
    assert {(change.name, change.kind) for change in changes} == {("1", "higher")}


@pytest.mark.parametrize("bend", [0, 2])
def test_a_step_off_a_seasonal_path_is_measured_from_that_point_of_the_path(rng, bend):
    def path(season):
        return 3 * np.array([season, season + bend * season**2, -season, 2 * season, 0])

    seasons = rng.uniform(-1, 1, 500)
    detector = trained((rng.normal(path(s), 1, (200, 5)) for s in seasons), freeze_after=500)
    for season in np.linspace(-0.8, 0.8, 9):
        change = first_change(detector, rng.normal(path(season) - [0, 2.5, 0, 0, 0], 1, (200, 5)))
        assert (change.name, change.kind) == ("1", "lower")
        assert change.expected == pytest.approx(path(season)[1], abs=0.4)


def test_features_that_drift_apart_have_no_path_to_blame_one_of_them_by(rng):
    means, hits = np.zeros(50), []

    def draw():
        means[:] = 0.95 * means + 0.2 * rng.normal(size=50)
        return rng.normal(means, 1, (150, 50))

    for _ in range(4):
        means[:] = 0
        detector = trained((draw() for _ in range(35)), freeze_after=35)
        for _ in range(40):
            group = draw()
            group[:50, 1] = rng.normal(means[1] + 0.5, 0.03, 50)
            if explanation := detector.update(group).explanation:
                hits.append(explanation.features[0].name == "1")
    assert len(hits) > 100
    assert np.mean(hits) >= 0.95


def test_a_changed_relation_names_both_features(detector, rng):
    group = usual(rng)
    rng.shuffle(group["heat"])
    change = first_change(detector, group)
    assert (change.kind, {change.name, change.other}) == ("relation", {"heat", "load"})
    assert change.observed == pytest.approx(
        np.corrcoef(group["heat"], group["load"])[0, 1], abs=0.03
    )
    assert change.expected == pytest.approx(0.8, abs=0.03)


def test_a_feature_that_parts_from_all_others_comes_before_them(rng):
    def draw():
        return rng.normal(size=(SIZE, 1)) + 0.3 * rng.normal(size=(SIZE, 6))

    detector = trained((draw() for _ in range(200)), freeze_after=200)
    for feature in [*range(6)] * 3:
        group = draw()
        rng.shuffle(group[:, feature])
        change = first_change(detector, group)
        assert (change.name, change.kind) == (str(feature), "relation")


@pytest.mark.parametrize(("name", "gap"), [("latency", np.nan), ("status", None)])
def test_missing_values_are_counted(detector, rng, name, gap):
    group = usual(rng)
    group[name][:100] = gap
    change = first_change(detector, group)
    assert (change.name, change.kind, change.observed, change.expected) == (
        name,
        "missing",
        0.25,
        0,
    )


def test_a_vanished_feature_was_expected_in_full(detector, rng):
    group = usual(rng)
    del group["latency"]
    summary = detector.update(group).explanation.summary
    assert summary.startswith("latency: missing in 100.0% of events, expected 0.0%")


@pytest.mark.parametrize("label", ["failed", "never seen before"])
def test_a_category_is_named(detector, rng, label):
    group = usual(rng)
    group["status"][:60] = label
    change = first_change(detector, group)
    assert (change.name, change.kind, change.category) == ("status", "category", label)
    assert change.observed == pytest.approx(np.mean(group["status"] == label))


def test_one_loud_value_is_named_among_a_million(rng):
    def users():
        return rng.integers(0, 1_000_000, SIZE).astype(str).astype(object)

    detector, group = trained({"user": users()} for _ in range(100)), users()
    group[:80] = "robot"
    assert first_change(detector, {"user": group}).category == "robot"


def test_the_one_of_eight_features_that_changed_comes_first(rng):
    mixing = np.eye(8) + 0.3 * rng.normal(size=(8, 8))

    def draw():
        return rng.standard_t(5, (200, 8)) @ mixing

    changes = [
        lambda x: x + 0.6 * x.std(),
        lambda x: x * 1.6,
        lambda x: x * 0.6,
        lambda x: np.where(np.arange(200) < 45, x.std(), x),
    ]
    detector, hits = trained((draw() for _ in range(300)), freeze_after=300), []
    for trial in range(320):
        group, feature = draw(), trial % 8
        group[:, feature] = changes[trial // 80](group[:, feature])
        if explanation := detector.update(group).explanation:
            hits.append(explanation.features[0].name == str(feature))
    assert len(hits) > 250
    assert np.mean(hits) >= 0.95


def test_normal_groups_are_not_explained(detector, rng, monkeypatch):
    explained = []
    monkeypatch.setattr(detector_module, "explain", lambda *given: explained.append(given))
    assert alerts(detector, (usual(rng) for _ in range(50))).sum() == len(explained) <= 1
