"""Streaming group anomaly detection with one-class support measure machines."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream_ocsmm.batch import BatchOCSMM
    from stream_ocsmm.errors import OCSMMError
    from stream_ocsmm.estimator import OCSMM
    from stream_ocsmm.event_estimator import EventOCSMM
    from stream_ocsmm.gaussian import Gaussian
    from stream_ocsmm.verdict import Verdict

__all__ = ["OCSMM", "BatchOCSMM", "EventOCSMM", "Gaussian", "OCSMMError", "Verdict"]

# Imported on first use, so that the command line starts without numpy, numba and river.
_HOMES = {
    "OCSMM": "estimator",
    "BatchOCSMM": "batch",
    "EventOCSMM": "event_estimator",
    "Gaussian": "gaussian",
    "OCSMMError": "errors",
    "Verdict": "verdict",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
