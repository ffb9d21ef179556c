"""Feeding groups to a detector."""

import numpy as np

from stream_ocsmm import OCSMM


def alerts(detector, groups):
    return np.array([detector.update(group).is_anomaly for group in groups])


def trained(groups, **parameters):
    detector = OCSMM(**parameters)
    for group in groups:
        detector.learn_one(group)
    return detector
