"""Measures admin-auth and nginx's constant 200 in turn, and prints their ratio for each case."""

import argparse
import shutil
import signal
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from cases import CASES, Case, against_oauth2_proxy
from measure import Bench, Result
from servers import CORES


def row(case: Case, result: Result) -> str:
    ratio = cpu = ""
    targets = []
    if ratios := result.ratios:
        ratio = f"{median(ratios):.2f} ({min(ratios):.2f}-{max(ratios):.2f})"
        cpu = " / ".join(f"{median(run.cpu_micros for run in runs):.1f}" for runs in (result.ours, result.floor))
    if case.ratio:
        targets.append(f"{case.ratio}" + ("" if median(ratios) >= case.ratio else ": missed"))
    if case.megabytes:
        targets.append(f"{case.megabytes} MB" + ("" if result.peak_megabytes <= case.megabytes else ": missed"))
    p99 = median(run.p99_millis for run in result.ours)
    cells = [case.name, ratio, f"{result.peak_megabytes:.1f}", "; ".join(targets), cpu, f"{p99:.1f}", result.note]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the cases whose names hold all of these")
    parser.add_argument("--binary", type=Path, required=True, help="the admin-auth to measure")
    parser.add_argument("--rounds", type=int, choices=range(1, 51), metavar="N", default=9, help="default: 9")
    parser.add_argument(
        "--seconds", type=int, choices=range(1, 61), metavar="N", default=1, help="of a run; default: 1"
    )
    options = parser.parse_args()
    chosen = [case for case in CASES if all(word.lower() in case.name.lower() for word in options.words)]
    if not chosen:
        parser.error("no case has those words; the cases are: " + "; ".join(case.name for case in CASES))
    if len(CORES) < 2:
        parser.error("the server and the load need a core each")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("stopped"))

    print("| Case | Ratio (range) | Peak MB | Target | CPU µs, ours / theirs | p99 ms | Note |")
    print("|---|---|---|---|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory(prefix="admin-auth-bench-") as folder, ExitStack() as cleanup:
        bench = Bench(options.binary.resolve(), Path(folder), options.rounds, options.seconds, cleanup)
        for case in chosen:
            if case.measure is against_oauth2_proxy and not shutil.which("oauth2-proxy"):
                print(f"| {case.name} | | | | | | left out: install micromamba, or put oauth2-proxy on the path |")
            else:
                print(row(case, case.measure(bench)), flush=True)


if __name__ == "__main__":
    main()
