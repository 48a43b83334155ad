"""Measures a server and its yardstick in turn, so that both meet the same noise."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import data
from load import Load, Requests, Run, warm_up
from servers import Postgres, Server, constant_200, nginx, postgres, sidecar

STORED, IN_USE, RULES = 100_000, 10_000, 10


@dataclass
class Result:
    ratios: list[float] = field(default_factory=list)
    ours: list[Run] = field(default_factory=list)
    floor: list[Run] = field(default_factory=list)
    peak_megabytes: float = 0
    note: str = ""


@dataclass
class Bench:
    binary: Path
    folder: Path
    rounds: int
    seconds: int
    cleanup: ExitStack
    postgres: Postgres | None = None
    stores: dict[str, data.Store] = field(default_factory=dict)

    def store(self, database: str = "SQLite", size: int = STORED) -> data.Store:
        name = f"{database.lower()}{size}"
        if name not in self.stores:
            url = f"sqlite://{self.folder}/{name}.db"
            if database == "Postgres":
                self.postgres = self.postgres or self.cleanup.enter_context(postgres())
                url = f"{self.postgres.url}/{name}"
            self.stores[name] = data.Store(self.binary, url, size)
        return self.stores[name]

    def requests(
        self, headers: list[data.Headers], count: int = 1, rules: int = RULES, target: str | None = "/verify"
    ) -> Requests:
        return Requests(data.write_requests(self.folder, headers, rules, target), count)

    def in_turn(
        self,
        ours: Server,
        floor: Server,
        requests: Requests,
        floors_requests: Requests | None = None,
        during: Callable[[], None] | None = None,
    ) -> Result:
        floors_requests = floors_requests or Requests(requests.file, requests.count)
        warm_up(ours, requests)
        Load(floor, floors_requests, 1).finish()
        result = Result()
        for _ in range(self.rounds):
            result.floor.append(Load(floor, floors_requests, self.seconds).finish())
            result.ours.append(Load(ours, requests, self.seconds).finish(during))
            result.ratios.append(result.floor[-1].cpu_micros / result.ours[-1].cpu_micros)
        result.peak_megabytes = ours.megabytes("VmHWM")
        return result

    def against_floor(self, config: str, requests: Requests, during: Callable[[Server], None] | None = None) -> Result:
        with sidecar(self.binary, self.folder, config) as ours, nginx(self.folder, constant_200) as floor:
            idle = ours.megabytes("VmRSS")
            result = self.in_turn(ours, floor, requests, during=partial(during, ours) if during else None)
        result.note = f"{idle:.1f} MB idle"
        return result
