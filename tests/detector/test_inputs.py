import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from stream_ocsmm import OCSMM, OCSMMError
from tests.support.detectors import trained

FORMS = {
    "pandas": pd.DataFrame,
    "pandas with nullable types": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "polars": pl.DataFrame,
    "Arrow": pa.table,
    "masks": lambda columns: columns | {"x": np.ma.masked_equal([99, *columns["x"][1:]], 99)},
    "dicts": lambda columns: pd.DataFrame(columns).to_dict("records"),
    "reversed keys": lambda columns: dict(reversed(columns.items())),
}


def columns(rng):
    return {
        "x": [None, *rng.normal(size=29).tolist()],
        "n": rng.integers(0, 9, 30).tolist(),
        "ok": (rng.random(30) < 0.8).tolist(),
        "site": [*rng.choice(["a", "b"], 29).tolist(), None],
    }


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_a_group_gives_the_same_verdicts(form):
    rng = np.random.default_rng(0)
    groups, plain, other = [columns(rng) for _ in range(40)], OCSMM(), OCSMM()
    assert [other.update(form(group)) for group in groups] == list(map(plain.update, groups))


@pytest.mark.parametrize(
    "form", [np.float32, np.int16, np.asfortranarray, np.ndarray.tolist, np.ma.masked_array]
)
def test_every_kind_of_array_gives_the_same_score(form):
    groups = np.random.default_rng(0).integers(0, 99, (41, 30, 3)).astype(float)
    expected = trained(groups[:40]).score_one(groups[40])
    assert trained(map(form, groups[:40])).score_one(form(groups[40])) == expected


def test_a_reused_buffer_does_not_change_what_was_learned():
    groups, buffer = np.random.default_rng(0).normal(size=(41, 30, 2)), np.empty((30, 2))
    detector = OCSMM()
    for buffer[:] in groups[:40]:
        detector.learn_one(buffer)
    assert detector.score_one(groups[40]) == trained(groups[:40]).score_one(groups[40])


@pytest.mark.parametrize(
    ("group", "cause"),
    [
        (np.ones((9, 3)), "shape (events, 2), got (9, 3)"),
        (np.ones(9), "shape (events, features), got shape (9,)"),
        (np.ones((2, 9, 2)), "got shape (2, 9, 2)"),
        (np.ones((0, 2)), "got (0, 2)"),
        ([[1, 2], [3]], "expected a group of shape (events, features)"),
        ("events.csv", "got str"),
        ({"x": [1, 2], "y": [1, 2]}, "(events, 2) like the earlier groups, got the named"),
        ({"x": [1, 2], "y": [1]}, "{'x': 2, 'y': 1}"),
        ({"x": [1, np.inf]}, "'x' is infinite in event 1"),
        ({"x": [1, 10**400]}, "'x' holds a number too large"),
        ({"x": [1, "high"]}, "'x' mixes numbers and text"),
        ({"when": np.array(["2020-01-01"], "datetime64[s]")}, "'when' holds datetime64"),
    ],
)
def test_a_bad_group_is_refused_with_its_cause_and_changes_nothing(group, cause):
    groups = np.random.default_rng(0).normal(size=(31, 20, 2))
    detector = trained(groups[:30])
    with pytest.raises(OCSMMError, match=re.escape(cause)):
        detector.update(group)
    assert detector.update(groups[30]) == trained(groups[:30]).update(groups[30])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("nu", 0),
        ("false_alarm_rate", 1),
        ("window_size", 2.5),
        ("warmup", 1),
        ("adopt_after", True),
    ],
)
def test_a_bad_parameter_is_named_with_its_value(name, value):
    with pytest.raises(ValueError, match=f"{name} must .* got {value}"):
        OCSMM(**{name: value})


def test_an_array_after_named_groups_is_refused():
    detector = trained([{"a": [1, 2], "b": [3, 4]}])
    with pytest.raises(OCSMMError, match=r"named features \['a', 'b'\].*shape \(9, 2\)"):
        detector.update(np.ones((9, 2)))


def test_a_categorical_series_is_text_in_a_dict_as_in_a_frame():
    codes = np.random.default_rng(0).choice([200, 404, 500], (41, 30))
    groups = [{"status": pd.Series(each, dtype="category")} for each in codes]
    expected = trained(map(pd.DataFrame, groups[:40])).score_one(pd.DataFrame(groups[40]))
    assert trained(groups[:40]).score_one(groups[40]) == expected


def test_assigning_a_parameter_takes_effect_or_is_refused():
    groups = np.random.default_rng(0).normal(size=(140, 30, 2))
    detector = trained(groups[:100])
    detector.false_alarm_rate = 0.3
    assert sum(detector.update(group).is_anomaly for group in groups[100:]) >= 5
    with pytest.raises(AttributeError, match="window_size is fixed"):
        detector.window_size = 50
    with pytest.raises(ValueError, match="false_alarm_rate must"):
        detector.false_alarm_rate = 2
    assert (detector.window_size, detector.false_alarm_rate) == (500, 0.3)
