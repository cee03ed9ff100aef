"""The rows that ask other communities for entries, and get them at once."""

from functools import partial

import entries
import jaxws
import nginx
import xua
from lab import Lab, Middle
from load import Case, Load, medians, send
from messages import RELATES_TO, deferrable, find_documents, query_response
from ours import Gateway, consumer, partners
from peers import pki
from report import CPU, JAVA, OURS, P50, P99, PEAK, RATE, RELAY, Row

CONNECTIONS = 16
SECURE = f"{OURS}, mutual TLS and XUA"
TLS = (
    '[tls]\ncert = "gateway.pem"\nkey = "gateway.key"\ntrust = "ca.pem"\n'
    '[[consumer]]\nname = "consumer"\ncert_name = "java.example"\n'
)


class Communities:
    def __init__(self, lab: Lab, count: int, each: int) -> None:
        self.lab, self.holdings = lab, [entries.of(lab, number + 1, each) for number in range(count)]
        self.all = [entry for holding in self.holdings for entry in holding]
        self.check = partial(entries.check, self.all)

    def serve(self, headers: str = "", delay: float = 0, tls: bool = False) -> list[str]:
        files = [self.lab.file("answer", query_response(holding, headers)) for holding in self.holdings]
        return nginx.serve(self.lab, [nginx.Answer(file, delay=delay) for file in files], tls)


def secure_case(lab: Lab, communities: Communities) -> Case:
    """wrk has no client certificate, so it goes through an nginx that has one."""
    pki.create(lab.directory)
    request = find_documents(xua.header(lab))
    gateway = Gateway(lab, TLS + xua.TABLE + partners(communities.serve(tls=True)))
    front = nginx.relay(lab, f"{gateway.local}/iti18", tls=True)
    return Case(lab, Middle(front.url, gateway.process), request, communities.check)


def query(lab: Lab, row: Row) -> None:
    communities = Communities(lab, 4, 20)
    [merged] = nginx.serve(lab, [nginx.Answer(lab.file("answer", query_response(communities.all)))])
    case = partial(Case, lab, body=find_documents(), check=communities.check)
    cases = {
        JAVA: case(jaxws.start(lab, "iti18", communities.serve(RELATES_TO), heap="1g")),
        RELAY: case(nginx.relay(lab, merged)),
        OURS: case(Gateway(lab, partners(communities.serve())).at("iti18")),
        SECURE: secure_case(lab, communities),
    }
    for name, contender in cases.items():
        for _ in range(lab.scale(10, 1) if name == JAVA else 1):
            contender.load.run(lab.scale(1000, 16), CONNECTIONS)
    # They take turns, since the machine's speed drifts.
    for _ in range(lab.scale(5, 1)):
        for name, contender in cases.items():
            contender.measure(lab.scale(500, 32) if name == JAVA else lab.scale(2000, 100), CONNECTIONS)
    for name, contender in cases.items():
        row.cases[name], row.rounds[name] = {**contender.finish(), PEAK: contender.process.peak()}, contender.rounds
    row.target("CPU per request, over Java's", cases[OURS].relative_to(cases[JAVA], CPU), "<=", 1 / 6)
    row.target("Peak MiB", row.cases[OURS][PEAK], "<", 64)


def fanout(outer: Lab, row: Row) -> None:
    count, repeats = 50, outer.scale(30, 3)
    for each, label in ((1, "1 entry"), (20, "20 entries")):
        with outer.scope() as lab:
            communities, request = Communities(lab, count, each), find_documents()
            urls = communities.serve(delay=0.1)
            ours = Case(lab, Gateway(lab, partners(urls)).at("iti18"), request, communities.check)
            # All have the same delay and size, so any one is the slowest.
            direct = Load(lab, urls[-1], request, len(send(urls[-1], request)))
            slowest = direct.run(repeats, 1)
            together = 1000 * count / medians([direct.run(count, count) for _ in range(lab.scale(5, 1))])[RATE]
            ours.measure(repeats, 1)
            figures = ours.finish()
            row.cases[f"{label}: one community, directly"] = {name: slowest[name] for name in (P50, P99)}
            row.cases[f"{label}: {count} answers at once, directly"] = {P50: together}
            row.cases[f"{label}: {OURS}"] = {name: figures[name] for name in (P50, P99, CPU)}
            row.cases[f"{label}: {OURS}"][PEAK] = ours.process.peak()
            # If nginx and wrk alone use up half the margin, the figure says more of the machine than of us.
            fair = each == 1 or together <= 1.1 * slowest[P50]
            row.target(f"{label}: time, over the slowest community's", figures[P50] / slowest[P50], "<=", 1.2, fair)


def capable(lab: Lab, row: Row) -> None:
    communities, endpoint = Communities(lab, 4, 20), f"http://127.0.0.1:{lab.port()}/"
    gateway = Gateway(lab, partners(communities.serve()) + consumer(endpoint))
    plain, deferring = (
        Case(lab, gateway.at("iti18"), find_documents(headers), communities.check)
        for headers in ("", deferrable(endpoint))
    )
    count = lab.scale(500, 50)
    deferring.load.run(count, CONNECTIONS)
    flushed = gateway.count_flushes()
    for turn in range(lab.scale(10, 2)):
        for case in (plain, deferring) if turn % 2 else (deferring, plain):
            case.measure(count, CONNECTIONS)
    flushes = flushed()
    for name, case in (("plain", plain), ("Deferred-Capable", deferring)):
        row.cases[name], row.rounds[name] = case.finish(), case.rounds
    row.target("CPU per request, over a plain query's", deferring.relative_to(plain, CPU), "<=", 1.1)
    row.target("Store flushes", flushes, "<=", 0)
