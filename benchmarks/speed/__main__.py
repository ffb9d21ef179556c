"""Run the speed benchmarks: python -m benchmarks.speed [TOPIC ...]."""

import argparse
import importlib
import pkgutil
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.speed.harness import Figure, Ratio

MODULES = pkgutil.iter_modules([str(Path(__file__).parent)])
TOPICS = sorted({module.name for module in MODULES} - {"__main__", "harness"})


def describe(result: Ratio | Figure) -> str:
    if isinstance(result, Figure):
        return f"{result.what}: {result.value}"
    ratio = result.ours / result.theirs
    return (
        f"{result.work}: {result.ours:,.0f} {result.unit} against {result.theirs:,.0f} for "
        f"{result.baseline}: {ratio:.2f}x, target {result.target:g}x"
        f"{'' if ratio >= result.target else ', MISSED'}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(TOPICS))
    topics = parser.parse_args().topics or TOPICS
    if unknown := set(topics) - set(TOPICS):
        parser.error(f"no topic {sorted(unknown)}; choose from {TOPICS}")
    for topic in topics:
        module = importlib.import_module(f"benchmarks.speed.{topic}")
        print(f"\n## {topic}", flush=True)
        with threadpool_limits(1):
            for result in module.measure():
                print(describe(result), flush=True)


if __name__ == "__main__":
    main()
