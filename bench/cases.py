"""What is measured, and the ratio and the memory that each case should reach."""

import base64
import json
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from statistics import median

import data
from load import Load, Requests
from measure import IN_USE, RULES, STORED, Bench, Result
from servers import CORES, Server, constant, constant_200, free_port, nginx, oauth2_proxy, sidecar

FEW = 50


def config(store: data.Store, settings: str = "", rules: int = RULES) -> str:
    return f'database.url = "{store.url}"\n{settings}\n{data.policy(rules)}'


def tokens(bench: Bench, database: str = "SQLite", settings: str = "", rules: int = RULES) -> Result:
    return bench.against_floor(
        config(bench.store(database), settings, rules), bench.requests([data.TOKEN], IN_USE, rules)
    )


def no_check(bench: Bench) -> Result:
    """The same requests, answered by the same server with no check."""
    return bench.against_floor(config(bench.store()), bench.requests([data.TOKEN], IN_USE, target="/healthz"))


def browser(bench: Bench) -> Result:
    return bench.against_floor(config(bench.store()), bench.requests([data.SIGNED_IN], IN_USE))


def no_credential(bench: Bench) -> Result:
    return bench.against_floor(config(bench.store()), replace(bench.requests([data.SIGNED_OUT]), are_refused=True))


def many(bench: Bench, count: int, settings: str = "") -> Result:
    """Last-use times are written every 45 s, which the median of short rounds would hide. So a long run follows."""
    requests = bench.requests([data.TOKEN], count)
    with (
        sidecar(bench.binary, bench.folder, config(bench.store(size=count), settings)) as ours,
        nginx(bench.folder, constant_200) as floor,
    ):
        result = bench.in_turn(ours, floor, requests)
        long_run = Load(ours, requests, 46).finish()
        result.peak_megabytes = ours.megabytes("VmHWM")
    result.note = f"{median(run.cpu_micros for run in result.floor) / long_run.cpu_micros:.2f} over 46 s"
    return result


def every_feature(bench: Bench) -> Result:
    key = bench.folder / "jwt.pem"
    key.write_bytes(data.openssl("genpkey", "-algorithm", "EC", "-pkeyopt", "ec_paramgen_curve:P-256"))
    settings = f"""
        server.trusted_proxies = ["127.0.0.1"]
        apps = [{{ name = "App", url = "https://app.test" }}]
        upstream.hide_credentials = true
        upstream.jwt_key = {{ file = "{key}" }}
        upstream.headers = {{ Remote-User = "username", Remote-Groups = "groups", X-Auth-Jwt = "jwt" }}
    """
    text = config(bench.store(), settings).replace('"posts:read" = 10', '"posts:read" = "group:staff"')
    text = text.replace("methods =", 'networks = ["192.0.2.0/24"]\nmethods =')
    return bench.against_floor(text, bench.requests([data.SIGNED_IN], IN_USE, target="/verify?credentials"))


def revoking(bench: Bench) -> Result:
    store = bench.store("Postgres")

    def revoke_one(ours: Server) -> None:
        end, token = time.monotonic() + 0.95, store.spare_token()
        headers = data.forwarded(0) | {"Authorization": f"Bearer {token}"}
        before, _ = ours.get("/verify", headers)
        store.revoke(token)
        time.sleep(0.1)
        if (statuses := (before, ours.get("/verify", headers)[0])) != (200, 401):
            raise SystemExit(f"before and 100 ms after a revocation, the statuses were {statuses}")
        time.sleep(max(0, end - time.monotonic()))

    return bench.against_floor(config(store), bench.requests([data.TOKEN], IN_USE), revoke_one)


def sql_source(bench: Bench) -> Result:
    source = data.source(bench.store())
    return bench.against_floor(source + data.policy(RULES), bench.requests([data.TOKEN], FEW))


def url_source(bench: Bench) -> Result:
    with nginx(bench.folder, partial(constant, '{"id": "$cookie_admin_session", "email": "a@example.com"}')) as app:
        source = f"""
            [[sources]]
            name = "app"
            url = "http://127.0.0.1:{app.port}/whoami"
            cookie = "admin_session"
            max_staleness = "2s"
            roles = [{{ role = "editor" }}]
        """
        return bench.against_floor(source + data.policy(RULES), bench.requests([data.SIGNED_IN], FEW))


def issuer_source(bench: Bench) -> Result:
    keys, signed = data.signed_tokens(bench.folder, FEW)
    with nginx(bench.folder, partial(constant, keys)) as issuer:
        source = f"""
            [[sources]]
            name = "ci"
            issuer = "{data.ISSUER}"
            audience = "{data.AUDIENCE}"
            jwks_url = "http://127.0.0.1:{issuer.port}/"
            header = "Authorization"
            scheme = "Bearer"
            max_staleness = "2s"
            roles = [{{ when = {{ "/type" = "app" }}, role = "editor" }}]
        """
        requests = bench.requests([{"Authorization": f"Bearer {token}"} for token in signed])
        return bench.against_floor(source + data.policy(RULES), requests)


def cloudflare(bench: Bench) -> Result:
    keys, signed = data.signed_tokens(bench.folder, FEW)
    with nginx(bench.folder, partial(constant, keys)) as certs:
        settings = f"""
            cloudflare_access.team_domain = {json.dumps(data.ISSUER)}
            cloudflare_access.audience = "{data.AUDIENCE}"
            cloudflare_access.certs_url = "http://127.0.0.1:{certs.port}/"
        """
        requests = bench.requests([{"Cf-Access-Jwt-Assertion": token} for token in signed])
        return bench.against_floor(config(bench.store(), settings), requests)


def end_to_end(bench: Bench) -> Result:
    """The printed nginx file twice, asking us and asking the floor. All but wrk share one core."""

    def front(asked: Server, port: int) -> str:
        app, site = free_port(), f"http://app.test:{port}"
        options = ["--site", site, "--bind", "127.0.0.1", "--app", f"127.0.0.1:{app}"]
        command = [str(bench.binary), "proxy-config", "nginx", *options, "--sidecar", f"127.0.0.1:{asked.port}"]
        printed = subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL, cwd=bench.folder)
        # Connections to the app are kept too, or opening them would hide the cost of the check.
        kept = f"upstream app {{ server 127.0.0.1:{app}; keepalive 32; }}"
        return printed.replace(f"http://127.0.0.1:{app}", "http://app") + kept + constant_200(app)

    with (
        sidecar(bench.binary, bench.folder, config(bench.store())) as ours,
        nginx(bench.folder, constant_200) as floor,
        nginx(bench.folder, partial(front, ours)) as with_ours,
        nginx(bench.folder, partial(front, floor)) as with_floor,
    ):
        result = bench.in_turn(with_ours, with_floor, bench.requests([data.TOKEN], IN_USE, target=None))
        result.peak_megabytes = ours.megabytes("VmHWM")
    result.ratios = [a.per_second / b.per_second for a, b in zip(result.ours, result.floor, strict=True)]
    result.note = "ratio of requests per second; CPU is the proxy's"
    return result


def flood(bench: Bench) -> Result:
    valid = bench.requests([data.TOKEN], IN_USE)
    unknown = Requests(valid.file, count=10**9, first=STORED, are_refused=True)
    result, refused = Result(), 0
    with sidecar(bench.binary, bench.folder, config(bench.store())) as ours:
        # No warm-up: the valid callers have to get through to the database too.
        for _ in range(bench.rounds):
            strangers = Load(ours, unknown, bench.seconds)
            result.ours.append(Load(ours, valid, bench.seconds).finish())
            refused += strangers.finish().requests
        if 'outcome="error"' in ours.get("/metrics", {})[1]:
            raise SystemExit("some checks failed during the flood")
        result.peak_megabytes = ours.megabytes("VmHWM")
    result.note = f"{sum(run.requests for run in result.ours):,} valid, all 200; {refused:,} unknown, all 401"
    return result


def two_threads(bench: Bench) -> Result:
    """Against one thread, and not against the floor."""
    requests = bench.requests([data.TOKEN], IN_USE)
    with (
        sidecar(bench.binary, bench.folder, config(bench.store(), "server.threads = 2"), CORES[:2]) as two,
        sidecar(bench.binary, bench.folder, config(bench.store())) as one,
    ):
        Load(one, replace(requests, is_random=False), 3).finish()
        result = bench.in_turn(two, one, requests)
    speed_up = median(a.per_second / b.per_second for a, b in zip(result.ours, result.floor, strict=True))
    result.note = f"{speed_up:.2f} times the checks per second, on {len(CORES)} cores with wrk"
    return result


def against_auth_basic(bench: Bench) -> Result:
    hashed = data.openssl("passwd", "-apr1", "secret").decode()
    (bench.folder / "htpasswd").write_text("".join(f"user{number}:{hashed}" for number in range(FEW)))
    pairs = [base64.b64encode(f"user{number}:secret".encode()).decode() for number in range(FEW)]
    # `return` would answer before the check.
    guarded = "location / { auth_basic bench; auth_basic_user_file htpasswd; empty_gif; }"
    with (
        sidecar(bench.binary, bench.folder, config(bench.store())) as ours,
        nginx(bench.folder, lambda port: f"server {{ listen 127.0.0.1:{port}; {guarded} }}") as peer,
    ):
        theirs = bench.requests([{"Authorization": f"Basic {pair}"} for pair in pairs])
        return bench.in_turn(ours, peer, bench.requests([data.TOKEN], IN_USE), theirs)


def against_oauth2_proxy(bench: Bench) -> Result:
    with (
        sidecar(bench.binary, bench.folder, config(bench.store())) as ours,
        oauth2_proxy(bench.folder) as (peer, cookie),
    ):
        signed_in = data.BROWSER | {"Cookie": f"{data.OTHER_COOKIES}; {cookie}"}
        theirs = bench.requests([signed_in], target="/oauth2/auth")
        result = bench.in_turn(ours, peer, bench.requests([data.SIGNED_IN], IN_USE), theirs)
        result.note = f"it takes {peer.megabytes('VmHWM'):.0f} MB"
    return result


@dataclass
class Case:
    name: str
    measure: Callable[[Bench], Result]
    ratio: float | None = None
    megabytes: int | None = None


CASES = [
    Case("No check: /healthz", no_check),
    Case("A token, SQLite", tokens, 0.9, 20),
    Case("A token, Postgres", partial(tokens, database="Postgres"), 0.9, 20),
    Case("A browser", browser, 0.9, 20),
    Case("A browser with no credential", no_credential, 0.9),
    Case("100,000 tokens in use", partial(many, count=STORED), 0.8, 45),
    Case("A million tokens in use", partial(many, count=10**6, settings="database.cache_entries = 1100000"), 0.7, 250),
    Case("Every feature on", every_feature, 0.8),
    Case("1,000 rules", partial(tokens, rules=1000), 0.6),
    Case("One revoked a second, Postgres", revoking, 0.7),
    Case("No staleness, Postgres", partial(tokens, database="Postgres", settings='database.max_staleness = "0s"'), 0.1),
    Case("An SQL source", sql_source, 0.7),
    Case("A url source", url_source, 0.8),
    Case("An issuer source", issuer_source, 0.8),
    Case("Cloudflare Access", cloudflare, 0.7),
    Case("nginx end to end", end_to_end, 0.9),
    Case("A flood", flood),
    Case("Two threads, against one", two_threads),
    Case("Against nginx's auth_basic", against_auth_basic),
    Case("Against oauth2-proxy", against_oauth2_proxy, 12),
]
