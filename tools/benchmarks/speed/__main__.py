"""Prints the figures of docs/speed.md. Run it on a quiet Linux machine, with Mosquitto and the
test and benchmark extras. All parts together take about 25 minutes.
"""

import argparse
import os

from tools.environment import confine_lsl

PARTS = ("epoch", "patterns", "scaling", "start", "latency", "hindered", "bed", "ward")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    confine_lsl()
    # Before numpy loads: we and the peers get one thread each.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    from tools.benchmarks.speed import live, offline, patterns

    for part in parts:
        print(f"\n{part}", flush=True)
        home = next(module for module in (offline, patterns, live) if hasattr(module, part))
        getattr(home, part)()


if __name__ == "__main__":
    main()
