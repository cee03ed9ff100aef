"""The row that moves one large document."""

import time
import uuid
from collections.abc import Callable
from pathlib import Path

import jaxws
import mtom
import nginx
from lab import MIB, Lab, Middle, require
from load import medians, send
from messages import (
    MORE,
    RELATES_TO,
    SOAP,
    SUCCESS,
    acknowledgement,
    deferrable,
    retrieve,
    retrieve_deferral,
    retrieve_response,
    retrieve_results,
)
from ours import Gateway, consumer, partners
from report import JAVA, OURS, PEAK, RELAY, Figures, Row

SPEED, COST = "MB/s", "CPU s"
START: dict[str, Callable[[Lab, str], Middle]] = {
    RELAY: lambda lab, url: nginx.relay(lab, f"{url}iti43"),
    OURS: lambda lab, url: Gateway(lab, partners([url])).at("iti43"),
    JAVA: lambda lab, url: jaxws.start(lab, "iti43", [url], heap="256m"),
}


def curl(lab: Lab, url: str, body: Path, content_type: str, output: Path) -> tuple[int, float]:
    """The response's length, and the seconds until its end."""
    options = ["-q", "-sS", "--noproxy", "*", "--max-time", "600", "-w", "%{http_code} %{size_download} %{time_total}"]
    options += ["-X", "POST", "-H", "Expect:", "-H", f"Content-Type: {content_type}"]
    status, length, seconds = lab.run("curl", *options, "-T", body, "-o", output, url).split()
    require(status == "200", f"{url} answered {status}")
    return int(length), float(seconds)


def at_once(lab: Lab, document: mtom.Document, inline: bool, names: list[str]) -> dict[str, list[Figures]]:
    """Each gets a new process, and a pass that is checked but not timed. Then they take turns."""
    source = lab.file("answer")
    document.write(source, retrieve_response(mtom.HERE, RELATES_TO if JAVA in names else ""), inline)
    [url] = nginx.serve(lab, [nginx.Answer(source, SOAP if inline else mtom.CONTENT_TYPE)])
    middles, lengths = {name: START[name](lab, url) for name in names}, dict[str, int]()

    def fetch(name: str, output: Path) -> tuple[int, float]:
        request = lab.file("request", mtom.package(retrieve().replace("@ID@", str(uuid.uuid4()))))
        return curl(lab, middles[name].url, request, mtom.CONTENT_TYPE, output)

    def timed(name: str) -> Figures:
        process = middles[name].process
        before = process.cpu()
        length, seconds = fetch(name, Path("/dev/null"))
        require(length == lengths[name], f"{name} sent {length} bytes, and {lengths[name]} before")
        return {SPEED: document.size / seconds / 1e6, COST: process.cpu() - before, PEAK: process.peak()}

    for name in names:
        lengths[name], _ = fetch(name, copy := lab.file("copy"))
        document.check(copy, inline and name == RELAY)  # A gateway always answers in MTOM.
        copy.unlink()
    rounds = [{name: timed(name) for name in names} for _ in range(lab.scale(3, 1))]
    return {name: [turn[name] for turn in rounds] for name in names}


def deferred(lab: Lab, document: mtom.Document, inline: bool) -> list[Figures]:
    """Timed from the partner's first byte until the consumer has the last. Every pass is checked afterwards."""
    partner = nginx.Recorder(lab, retrieve_deferral(), "MessageID[^>]*>([^<]+)<")
    endpoint = nginx.Recorder(lab, acknowledgement("RetrieveDocumentSet"), None)
    gateway = Gateway(lab, partners([partner.url]) + consumer(endpoint.url))
    source, answer, rounds = lab.file("results"), lab.file("acknowledgement"), []
    for _ in range(lab.scale(3, 1)):
        require(MORE.encode() in send(gateway.at("iti43").url, retrieve(deferrable(endpoint.url))), "not deferred")
        [key] = partner.take(1)
        document.write(source, retrieve_results(mtom.HERE, key).replace("@ID@", str(uuid.uuid4())), inline)
        before, began = gateway.process.cpu(), time.monotonic()
        curl(lab, f"{gateway.partner}/iti39/deferred-results", source, SOAP if inline else mtom.CONTENT_TYPE, answer)
        require(SUCCESS in answer.read_text(), f"the results were refused: {answer.read_text()}")
        [copy] = (lab.directory / name for name in endpoint.take(1))
        speed = document.size / (time.monotonic() - began) / 1e6
        rounds.append({SPEED: speed, COST: gateway.process.cpu() - before, PEAK: gateway.process.peak()})
        document.check(copy)
        copy.unlink()
        gateway.await_deliveries()
    return rounds


def document(outer: Lab, row: Row) -> None:
    content = mtom.Document(outer.file("document"), outer.scale(1024, 16) * MIB)
    for form, inline in (("MTOM", False), ("inline", True)):
        # Java is apart because its community must answer differently.
        for names in [[RELAY, OURS]] if inline else [[RELAY, OURS], [JAVA]]:
            with outer.scope() as lab:
                row.rounds |= {f"{form}: {name}": got for name, got in at_once(lab, content, inline, names).items()}
        with outer.scope() as lab:
            row.rounds[f"{form}, deferred: {OURS}"] = deferred(lab, content, inline)
    row.cases = {name: medians(rounds) | {PEAK: rounds[-1][PEAK]} for name, rounds in row.rounds.items()}
    speed = row.cases[f"MTOM: {OURS}"][SPEED] / row.cases[f"MTOM: {RELAY}"][SPEED]
    row.target("MTOM: rate, over nginx's", speed, ">=", 0.7)
    for name, figures in row.cases.items():
        if name.endswith(OURS):
            row.target(f"{name.partition(':')[0]}: peak MiB", figures[PEAK], "<", 50)
