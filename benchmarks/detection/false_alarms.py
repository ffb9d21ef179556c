"""False alarms on recordings that are labelled normal throughout, and far from independent."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.detection import recordings
from stream_ocsmm import OCSMM

RATES = (0.01, 0.001)
GROUP = 30


def measure(data: Path) -> pd.DataFrame:
    streams = {server.name: server.train for server in recordings.servers(data)}
    streams["pump"], _ = recordings.pump(data / "skab/anomaly-free/anomaly-free.csv")
    table = pd.DataFrame({name: count(rows) for name, rows in streams.items()}).T
    table.loc["All"] = table.sum()
    return table


def count(rows: np.ndarray) -> dict[str, int]:
    counts = {}
    for rate in RATES:
        verdicts = map(OCSMM(false_alarm_rate=rate).update, recordings.cut(rows, GROUP))
        alerts = np.array([v.is_anomaly for v in verdicts if not v.warming_up], int)
        runs = np.sum(np.diff(alerts, prepend=0) > 0)
        counts |= {
            "Groups": len(alerts),
            f"Runs at {rate}": runs,
            f"Alerts at {rate}": alerts.sum(),
        }
    return counts
