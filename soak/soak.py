"""Runs two replicas under load and faults, and compares every reply with what was true 100 ms before."""

import argparse
import itertools
import os
import signal
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from changes import Accounts
from deployment import Deployment
from traffic import Client

CLIENTS = 4
SECONDS_BETWEEN_FAULTS = 15
# What counts as flat, from the second fifth of the run to the last. The first fifth fills the caches.
MEGABYTES_OF_GROWTH, DESCRIPTORS_OF_GROWTH = 2, 4


def soak(deployment: Deployment, seconds: float, rate: int) -> bool:
    accounts = Accounts(deployment.url)
    clients = [Client(deployment.proxy.port, accounts, deployment.database_is_up) for _ in range(CLIENTS)]
    faults = itertools.cycle([deployment.reload, deployment.kill_replica, deployment.reload, deployment.kill_database])
    faults_done: Counter[str] = Counter()
    megabytes: list[float] = []
    descriptors: list[float] = []
    stop = threading.Event()

    def disturb() -> None:
        fault = next(faults)
        fault()
        faults_done[fault.__name__.replace("_", " ")] += 1

    def measure() -> None:
        megabytes.append(deployment.first.megabytes("VmRSS"))
        descriptors.append(len(os.listdir(f"/proc/{deployment.first.pid}/fd")))

    def repeat(step: Callable[[], None], pause: float) -> None:
        try:
            while not stop.wait(pause):
                step()
        finally:
            stop.set()

    steps = [(client.ask_once, CLIENTS / rate) for client in clients]
    steps += [(accounts.change_something, 0), (disturb, SECONDS_BETWEEN_FAULTS), (measure, 1)]
    with ThreadPoolExecutor(len(steps)) as threads:
        running = [threads.submit(repeat, step, pause) for step, pause in steps]
        try:
            stop.wait(seconds)
        finally:
            stop.set()
    for thread in running:
        thread.result()

    outcomes = sum((client.outcomes for client in clients), Counter[str]())
    print(
        f"{outcomes.total():,} replies: " + ", ".join(f"{count:,} {name}" for name, count in sorted(outcomes.items()))
    )
    print(f"{accounts.changes:,} changes; " + ", ".join(f"{name}: {count}" for name, count in faults_done.items()))
    for example in clients[0].examples or [example for client in clients for example in client.examples]:
        print(f"wrong: {example}")
    verdicts = [
        outcomes["right 200"] > 0 and not any(name.startswith("wrong") for name in outcomes),
        is_flat("memory in MB", megabytes, MEGABYTES_OF_GROWTH),
        is_flat("file descriptors", descriptors, DESCRIPTORS_OF_GROWTH),
    ]
    return all(verdicts)


def is_flat(what: str, samples: list[float], allowed_growth: float) -> bool:
    size = len(samples) // 5
    fifths = [median(samples[start : start + size]) for start in range(0, 5 * size, size)]
    print(f"{what}, in each fifth of the run: " + ", ".join(f"{fifth:.1f}" for fifth in fifths))
    return fifths[-1] - fifths[1] <= allowed_growth


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("--binary", type=Path, required=True, help="the admin-auth to run")
    parser.add_argument("--minutes", type=int, choices=range(1, 241), metavar="N", default=30, help="default: 30")
    parser.add_argument(
        "--rate", type=int, choices=range(10, 5001), metavar="N", default=1000, help="most requests a second"
    )
    parser.add_argument("--max-staleness", default="100ms", metavar="DURATION", help="try 2s to see the checker fail")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("stopped"))
    with tempfile.TemporaryDirectory(prefix="admin-auth-soak-") as folder, ExitStack() as cleanup:
        deployment = Deployment(options.binary.resolve(), Path(folder), options.max_staleness, cleanup)
        has_passed = soak(deployment, options.minutes * 60, options.rate)
    print("passed" if has_passed else "FAILED")
    sys.exit(0 if has_passed else 1)


if __name__ == "__main__":
    main()
