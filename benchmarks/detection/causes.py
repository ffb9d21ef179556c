"""How often an alert's first feature is one that SMD's authors blamed for the incident."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.detection import recordings
from stream_ocsmm import OCSMM

GROUP = 30


def measure(data: Path) -> pd.DataFrame:
    incidents = pd.DataFrame(row for server in recordings.servers(data) for row in judge(server))
    found = incidents.dropna().astype(float)
    counts = {"Incidents": len(incidents), "Alerted": len(found)}
    return pd.DataFrame([counts | found.mean().to_dict()], ["SMD"])


def judge(server: recordings.Server) -> Iterator[dict[str, float]]:
    """For each incident, by the first alert on a group that overlaps it."""
    detector = OCSMM(false_alarm_rate=0.01)
    for group in recordings.cut(server.train, GROUP):
        detector.learn_one(group)
    verdicts = list(map(detector.update, recordings.cut(server.test, GROUP)))
    for rows, blamed in server.causes:
        during = verdicts[rows[0] // GROUP : rows[-1] // GROUP + 1]
        hits = [int(v.explanation.features[0].name) in blamed for v in during if v.explanation]
        yield {"Hit rate": hits[0] if hits else None, "Chance": len(blamed) / server.test.shape[1]}
