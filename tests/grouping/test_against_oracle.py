"""Random streams, cut into random batches and restored at random, against the per-event rules."""

from dataclasses import replace

import numpy as np
import pytest

from stream_ocsmm.grouping.kinds import ByCount, ById, ByMessage
from stream_ocsmm.grouping.roster import Dropped
from stream_ocsmm.grouping.rules import Rules
from stream_ocsmm.grouping.windows import ByTime
from tests.grouping.oracle import Event, Oracle
from tests.support.streams import Store, batch_of, cut

EVENTS = 500
KINDS = {
    "count": (ByCount, {"size": 7}),
    "id": (ById, {"idle": 32}),
    "message": (ByMessage, {}),
    "tumbling": (ByTime, {"window": 8, "hop": 8, "grace": 2, "idle": 32}),
    "hopping": (ByTime, {"window": 12, "hop": 4, "grace": 0, "idle": 64}),
}


def random_stream(kind, rng):
    """Busy and rare keys, disorder, pauses, a leap of a day, and wrong times, some in bursts."""
    n = EVENTS
    positions = np.cumsum(rng.random(n) < 0.3) if kind == "message" else np.arange(n) * 2
    message = np.searchsorted(positions, positions)
    keys = np.repeat(rng.zipf(1.8, n), rng.integers(1, rng.integers(2, 9), n))[:n][message]
    arrivals = np.cumsum(rng.choice([0, 1, 40], n, p=[0.6, 0.39, 0.01]))
    times = arrivals + rng.integers(-4, 2, n) - 600 * (keys == 2) + 86_400 * (np.arange(n) > 300)
    times[rng.random(n) < 0.01] = 4e9
    times[: rng.choice([0, 1, 2, 60])] = 4e9
    arrivals[rng.random(n) < 0.01] = 4e9
    arrivals += np.repeat(rng.choice([0, -600, 3600], n // 10, p=[0.85, 0.1, 0.05]), 10)
    ids = [f"run {i}" for i in np.arange(n) // 20 + rng.integers(0, 4, n)] if kind == "id" else None
    names = [f"key {key}" for key in keys] if rng.random() < 0.8 else None
    batch = batch_of(np.arange(n), positions, names, times[message], ids, arrivals[message])
    return replace(batch, ends=rng.random(n) < 0.05) if kind == "id" else batch


def events_of(batch, kind):
    def column(values):
        return [None] * len(batch) if values is None else values.tolist()

    ends = np.diff(batch.positions, append=-1) != 0 if kind == "message" else batch.ends
    fields = (batch.positions, batch.keys, batch.times, batch.group_ids, batch.arrivals, ends)
    return map(Event, column(batch.table.numbers[:, 0]), *map(column, fields))


def describe(outcome):
    if isinstance(outcome, Dropped):
        return outcome.key, "dropped"
    g = outcome.group
    values = g.table().numbers[:, 0].tolist()
    assert g.count == len(values)
    where = (g.first, g.last, *g.times())
    return g.key, g.label, outcome.index, outcome.too_small, *where, values


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("caps", [(10_000, 10_000), (5, 10_000), (10_000, 6), (4, 5)], ids=str)
def test_any_batching_and_any_restores_give_the_groups_of_one_event_at_a_time(kind, caps):
    make, options = KINDS[kind]
    limits = {"max_keys": caps[0], "max_open_groups": caps[1], "expire_after": 128}
    rules = Rules(min_size=3, established_after=2, **limits)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        stream = random_stream(kind, rng)
        grouper, store, log, refused = make(rules, **options), Store(), [], []
        for batch in cut(stream, rng, pieces=rng.choice([1, 4, 15, 80])):
            outcomes, refusals = grouper.feed(batch)
            log += map(describe, outcomes)
            refused += [(refusal.position, refusal.reason) for refusal in refusals]
            assert len(grouper.roster.keys) <= rules.max_keys
            assert len(grouper.roster.groups) <= rules.max_open_groups
            if rng.random() < 0.3:
                store.save(grouper.changes())
                grouper = make(rules, **options)
                grouper.restore(store.load())
        log += map(describe, grouper.finish())

        assert (log, refused) == Oracle(rules, **options).run(events_of(stream, kind)), seed
