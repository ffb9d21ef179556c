"""What the detector says about a group."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Change: TypeAlias = Literal[
    "higher", "lower", "wider", "narrower", "excess", "relation", "missing", "category"
]


@dataclass(frozen=True, slots=True)
class FeatureChange:
    """How one feature differs from the reference.

    `observed` and `expected` are, by `kind`: the mean (higher, lower) or the standard deviation
    (wider, narrower) in the feature's own units; the correlation with `other` (relation); or the
    share of events that lie in `range` (excess), lack a value (missing) or hold `category`.
    A `robust` mean or deviation counts the tails logarithmically, as the plain one would mislead.
    """

    name: str
    kind: Change
    observed: float
    expected: float
    range: tuple[float, float] | None = None
    other: str | None = None
    category: str | None = None
    robust: bool = False


@dataclass(frozen=True, slots=True)
class Explanation:
    """A one-line summary, and the changed features, most suspect first."""

    summary: str
    features: tuple[FeatureChange, ...]


@dataclass(frozen=True, slots=True)
class Verdict:
    """The outcome of `OCSMM.update`."""

    score: float
    """High is anomalous. 0.0 while warming up."""
    p_value: float
    """The estimated chance that a normal group scores at least this high."""
    is_anomaly: bool
    explanation: Explanation | None = None
    """Present on anomalous groups only."""
    threshold: float | None = None
    """The score past which this group alerts. None while warming up."""
    warming_up: bool = False
    new_baseline: bool = False
    """This group ended a run of alerts so long that the run is now the reference."""
