import numpy as np
from scipy.stats import kstest

from stream_ocsmm.grouping.events import Batch
from stream_ocsmm.grouping.group import CAPACITY
from stream_ocsmm.grouping.kinds import ByCount
from stream_ocsmm.grouping.rules import Rules
from stream_ocsmm.table import Schema, Table
from tests.support.streams import Store, batch_of, cut

HUGE = 400_000


def huge_group(pieces):
    rng, store = np.random.default_rng(pieces), Store()
    for batch in cut(batch_of(np.arange(HUGE)), rng, pieces):
        grouper = ByCount(Rules(), HUGE)
        grouper.restore(store.load())
        outcomes, _ = grouper.feed(batch)
        store.save(grouper.changes())
        assert store.size < 17 * CAPACITY
    return outcomes[0].group


def test_a_huge_group_counts_every_event_and_keeps_a_uniform_sample():
    group = huge_group(pieces=1)
    sample = group.table().numbers[:, 0]
    assert group.count == HUGE
    assert CAPACITY / 2.1 < len(sample) <= CAPACITY
    assert kstest(sample / HUGE, "uniform").pvalue > 0.01
    assert 0.48 < np.mean(sample % 2) < 0.52


def test_the_sample_depends_neither_on_batches_nor_on_restores():
    np.testing.assert_array_equal(huge_group(40).table().numbers, huge_group(1).table().numbers)


def test_an_open_group_keeps_no_batch_alive():
    grouper, batch = ByCount(Rules(), 600), batch_of(np.arange(1000))
    grouper.feed(batch)
    assert not np.shares_memory(grouper.finish()[0].group.table().numbers, batch.table.numbers)


def test_categories_errors_and_new_features_pass_through_a_restore():
    flags = np.array([["ok"], [None]], object)
    first = Table(Schema(("x",), ("flag",)), np.array([[1.0], [2.0]]), flags, np.full((2, 1), 0.5))
    grouper, store = ByCount(Rules(), 3), Store()
    grouper.feed(Batch(first, np.arange(2)))
    store.save(grouper.changes())
    grouper = ByCount(Rules(), 3)
    grouper.restore(store.load())
    (closed,), _ = grouper.feed(batch_of([[3, 4]], positions=[2]))

    table = closed.group.table()
    np.testing.assert_array_equal(table.numbers, [[1, np.nan], [2, np.nan], [3, 4]])
    assert table.categories[:, 0].tolist() == ["ok", None, None]
    assert table.errors[:, 0].tolist() == [0.5, 0.5, 0]
