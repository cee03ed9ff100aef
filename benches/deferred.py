"""The rows in which a partner defers its answer, and sends results later."""

import random
import time
from concurrent.futures import ThreadPoolExecutor

import entries
import postgres
from lab import MIB, Lab, Process
from load import Load, medians, send
from messages import MORE, acknowledgement, deferrable, find_documents, query_deferral, query_results
from nginx import Recorder
from ours import Gateway, consumer, partners
from report import P50, P99, PEAK, RATE, Figures, Row, ratio

SENDERS = 64
COST, FLUSHES, IDLE = "CPU ms/result", "flushes/acknowledgement", "idle CPU %"


class Exchanges:
    """Gateways between a partner that always defers and a consumer that acknowledges everything."""

    def __init__(self, lab: Lab, nodes: int = 1, store: str = "", database: Process | None = None) -> None:
        self.lab, self.database, self.waiting = lab, database, list[str]()
        self.partner = Recorder(lab, query_deferral(), 'AdhocQueryRequest[^>]* id="([^"]+)"')
        delivered = 'requestId="([^"]+)".*<ExtrinsicObject.*</ExtrinsicObject>'
        self.consumer = Recorder(lab, acknowledgement("RegistryStoredQuery"), delivered)
        tables = partners([self.partner.url]) + consumer(self.consumer.url) + store
        self.nodes = [Gateway(lab, tables) for _ in range(nodes)]
        self.request, self.results = find_documents(deferrable(self.consumer.url)), query_results(entries.of(lab, 1, 1))
        self.deferral_length, self.acknowledgement_length = self.follow_one()

    def follow_one(self) -> tuple[int, int]:
        """Reads an exchange's deferral and acknowledgement in full, and returns their lengths."""
        entries.parse(deferral := send(self.nodes[0].at("iti18").url, self.request), more=True)
        [key] = self.partner.take(1)
        entries.parse(answer := send(results_url(self.nodes[-1]), self.results.replace("@KEY@", key)))
        self.consumer.take(1)
        return len(deferral), len(answer)

    def fill(self, total: int) -> float:
        """Opens exchanges until this many wait, and returns how many it opened in a second."""
        load = Load(self.lab, self.nodes[0].at("iti18").url, self.request, self.deferral_length, MORE)
        missing, seconds = total - len(self.waiting), 0.0
        for done in range(0, missing, 50_000):
            count = min(50_000, missing - done)
            seconds += count / load.run(count, SENDERS)[RATE]
            self.waiting += self.partner.take(count)
        random.Random(0).shuffle(self.waiting)  # Real results come in no order, which is hardest on a cache.
        return ratio(missing, seconds)

    def cpu(self) -> float:
        return sum(node.process.cpu() for node in self.nodes)

    def answer(self, count: int) -> Figures:
        """Sends final results for this many exchanges, shared among the nodes, and sees them delivered."""
        keys = [self.waiting.pop() for _ in range(count)]

        def sender(index: int) -> Figures:
            share = keys[index :: len(self.nodes)]
            load = Load(self.lab, results_url(self.nodes[index]), self.results, self.acknowledgement_length)
            return load.run(len(share), SENDERS // len(self.nodes), share)

        counters = [node.count_flushes() for node in self.nodes]
        cpu, database_cpu = self.cpu(), self.database.cpu() if self.database else 0
        with ThreadPoolExecutor() as threads:
            shares = list(threads.map(sender, range(len(self.nodes))))
        self.consumer.take(count)
        figures = {COST: (self.cpu() - cpu) * 1000 / count}
        if self.database:
            figures["PostgreSQL's CPU ms/result"] = (self.database.cpu() - database_cpu) * 1000 / count
        figures[FLUSHES] = sum(flushed() for flushed in counters) / count
        figures["results/s"] = len(shares) * min(share[RATE] for share in shares)
        self.nodes[0].await_deliveries()
        return figures | {name: max(share[name] for share in shares) for name in (P50, P99)}


def results_url(gateway: Gateway) -> str:
    return f"{gateway.partner}/iti38/deferred-results"


def results(outer: Lab, row: Row) -> None:
    count, rounds = outer.scale(3000, 200), outer.scale(3, 1)
    for name, nodes in (("sled", 1), ("PostgreSQL, one node", 1), ("PostgreSQL, two nodes", 2)):
        with outer.scope() as lab:
            exchanges = Exchanges(lab) if name == "sled" else Exchanges(lab, nodes, *postgres.start(lab))
            exchanges.fill(count * rounds)
            row.rounds[name] = [exchanges.answer(count) for _ in range(rounds)]
            exchanges.follow_one()
            row.cases[name] = medians(row.rounds[name]) | {PEAK: max(node.process.peak() for node in exchanges.nodes)}
            row.target(f"{name}: flushes per acknowledgement", row.cases[name][FLUSHES], "<=", 0.25)


def open_exchanges(lab: Lab, row: Row) -> None:
    exchanges = Exchanges(lab)
    [gateway] = exchanges.nodes
    count, rounds, idle = lab.scale(2000, 100), lab.scale(5, 1), lab.scale(10, 1)
    for size in lab.sizes["open"]:
        name = f"{size:,} open"
        # The extra ones are answered, so that never fewer than `size` are open.
        figures = {"opened/s": exchanges.fill(size + count * (rounds + 1))}
        row.rounds[name] = [exchanges.answer(count) for _ in range(rounds)]
        figures |= medians(row.rounds[name])
        time.sleep(idle / 5)
        before = exchanges.cpu()
        time.sleep(idle)
        figures[IDLE] = 100 * (exchanges.cpu() - before) / idle
        files = (path for path in (gateway.data / "exchanges").rglob("*") if path.is_file())
        figures["store MiB"] = sum(path.stat().st_blocks * 512 for path in files) / MIB
        figures[PEAK] = gateway.process.peak()
        figures["stop s"], figures["start s"] = gateway.restart()
        exchanges.answer(count)  # They must have survived.
        figures["peak MiB after the start"] = gateway.process.peak()
        row.cases[name] = figures
        row.target(f"{name}: peak MiB", max(figures[PEAK], gateway.process.peak()), "<", 256)
        row.target(f"{name}: idle CPU, % of a core", figures[IDLE], "<=", 1)
    few, many = (row.cases[f"{size:,} open"][COST] for size in lab.sizes["open"])
    row.target("CPU per result, many open over few", ratio(many, few), "<=", 1.5)
