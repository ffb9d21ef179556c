import copy
import pickle
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from river import anomaly, checks, datasets, preprocessing

from stream_ocsmm import OCSMM, EventOCSMM, OCSMMError

# Small enough that river's thousand events take them well past warm-up.
MODELS = [OCSMM(window_size=100), EventOCSMM(group_size=3, window_size=100)]


@cache
def shuttle(count):
    return list(datasets.Shuttle().take(count))


def river_checks():
    """river's own, on its bundled data in place of the set that it would download."""
    for model in MODELS:
        for check in checks.yield_checks(model):
            yield pytest.param(model, check, id=f"{type(model).__name__}-{check.__name__}")


@pytest.fixture
def events():
    """A sensor sticks at its most ordinary value for the last 100."""
    values = np.random.default_rng(0).normal([20, 1000], [2, 50], (2100, 2))
    values[2000:, 0] = 20
    return pd.DataFrame(values, columns=["heat", "flow"]).to_dict("records")


@pytest.mark.parametrize(("model", "check"), list(river_checks()))
def test_rivers_checks_pass(model, check):
    assert not model._unit_test_skips()
    if "dataset" in getattr(check, "keywords", {}):
        count = 10_000 if check.__name__ == "check_bounded_memory_growth" else 1000
        check = partial(check, dataset=copy.deepcopy(shuttle(count)))
    check(model.clone())


def test_an_events_score_is_that_of_the_latest_group_and_changes_nothing(events):
    by_event, by_group = EventOCSMM(group_size=50), OCSMM()
    for event in events[:2020]:
        by_event.learn_one(event)
    for start in range(0, 2000, 50):
        by_group.learn_one(events[start : start + 50])
    before, expected = pickle.dumps(by_event), by_group.score_one(events[1971:2021])
    assert by_event.score_one(events[2020]) == pytest.approx(expected, rel=0.01)
    assert pickle.dumps(by_event) == before


@pytest.mark.parametrize("batch", [1, 7, 50, 333, 5000])
def test_learn_many_equals_learn_one(events, batch):
    one, many = EventOCSMM(group_size=50), EventOCSMM(group_size=50)
    for i, event in enumerate(events):
        event |= {"mode": "ab"[i % 3 == 0]} if i > 70 else {}
        one.learn_one(event)
    for start in range(0, len(events), batch):
        many.learn_many(pd.DataFrame(events[start : start + batch]))
    assert many.score_one(events[0]) == one.score_one(events[0]) > 0


def test_events_work_in_a_pipeline_after_a_scaler(events):
    model, scores = preprocessing.StandardScaler() | EventOCSMM(group_size=50), []
    for event in events:
        scores.append(model.score_one(event))
        model.learn_one(event)
    assert min(scores[2040:2050]) > max(scores[:2000])


def test_groups_of_one_event_work_in_a_pipeline_after_a_scaler(events):
    model = preprocessing.StandardScaler() | OCSMM()
    for event in events[:600]:
        model.learn_one(event)
    usual = [model.score_one(event) for event in events[600:700]]
    assert model.score_one({"heat": 40, "flow": 1000}) > max(usual)


FILTERS = [partial(anomaly.QuantileFilter, q=0.99), partial(anomaly.ThresholdFilter, threshold=10)]


def flags(model, stream):
    flagged = []
    for x in stream:
        flagged.append(model.classify(model.score_one(x)))
        model.learn_one(x)
    return np.array(flagged)


@pytest.mark.parametrize("wrap", FILTERS)
def test_events_work_under_rivers_filters(events, wrap):
    flagged = flags(wrap(EventOCSMM(group_size=25)), events + events[:200])
    assert flagged[1200:2000].mean() < 0.05
    assert flagged[2050:2100].mean() > 0.5
    assert flagged[2200:].mean() < 0.05


def test_an_unprotected_quantile_filter_flags_every_event_as_a_change_sets_in(events):
    model = anomaly.QuantileFilter(EventOCSMM(25), q=0.99, protect_anomaly_detector=False)
    assert flags(model, events)[2020:2025].all()


@pytest.mark.parametrize("wrap", FILTERS)
def test_groups_work_under_rivers_filters(wrap):
    groups = np.random.default_rng(0).normal(size=(405, 50, 2))
    groups[400:] *= 0.2
    flagged = flags(wrap(OCSMM()), groups)
    assert flagged[200:400].mean() < 0.05
    assert flagged[400:].all()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_copy_goes_on_alike_and_apart_and_a_clone_starts_afresh(events, model, duplicate):
    model = model.clone()
    for event in events[:400]:
        model.learn_one(event)
    twin = duplicate(model)
    for each in (model, twin):
        for event in events[400:460]:
            each.learn_one(event)
    assert twin.score_one(events[500]) == model.score_one(events[500]) > 0
    assert model.clone().score_one(events[500]) == 0


@pytest.mark.parametrize(
    ("event", "cause"), [([1, 2], "one event as a dict"), ({"heat": np.inf}, "'heat' is infinite")]
)
def test_a_bad_event_is_refused_and_leaves_no_trace(events, event, cause):
    model = EventOCSMM(group_size=10)
    model.learn_many(events[:405])
    before = model.score_one(events[405])
    with pytest.raises(OCSMMError, match=cause):
        model.learn_one(event)
    assert model.score_one(events[405]) == before
