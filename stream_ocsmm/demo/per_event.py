"""A detector that judges one event at a time, given the same warm-up and false-alarm rate."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import bdtrc

from stream_ocsmm.arrays import Floats
from stream_ocsmm.settings import Settings

_NEIGHBOUR, _FLAGGED = 5, 0.01


def alerts(groups: Floats, settings: Settings) -> list[int]:
    """Those of (groups, events, features) that hold significantly many outliers.

    An event's score is the distance to its fifth neighbour in the first third of the warm-up. The
    rest of the warm-up sets a threshold that 1% of normal events pass.
    """
    reference = np.concatenate(groups[: settings.warmup // 3])
    spread = reference.std(axis=0)
    scores = KDTree(reference / spread).query(groups / spread, [_NEIGHBOUR])[0][..., 0]
    calibration = scores[settings.warmup // 3 : settings.warmup]
    threshold = np.quantile(calibration, 1 - _FLAGGED)
    usual, flagged = (calibration > threshold).sum(), (scores > threshold).sum(axis=1)
    # If nothing changed, each outlier is as likely to be in this group as in a calibration group.
    p_values = bdtrc(flagged - 1, flagged + usual, 1 / (len(calibration) + 1))
    scored = range(settings.warmup, len(groups))
    return [i for i in scored if p_values[i] <= settings.false_alarm_rate]
