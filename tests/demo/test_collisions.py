import numpy as np
import pytest

from stream_ocsmm.demo import per_event
from stream_ocsmm.demo.collisions import GROUPS, MASS, RESONANT, SHARE, simulate
from stream_ocsmm.settings import Settings


def test_the_resonance_is_where_and_as_large_as_the_demo_says():
    near = (np.abs(simulate()[..., 0] - MASS) < 3).mean(axis=1)
    resonant = np.isin(np.arange(GROUPS), RESONANT)
    background = near[~resonant].mean()
    assert background > 0.05  # It hides among ordinary events.
    assert (near[resonant].mean() - background) / (1 - background) == pytest.approx(
        SHARE, abs=0.015
    )


def test_the_per_event_detector_is_no_straw_man():
    assert set(RESONANT) <= set(per_event.alerts(simulate(mass=160), Settings()))


def test_the_per_event_detector_keeps_its_false_alarm_rate():
    settings = Settings(false_alarm_rate=0.1)
    alerts = sum(len(per_event.alerts(simulate(seed)[:120], settings)) for seed in range(4))
    assert 0.02 < alerts / (4 * 90) <= 0.1
