"""Sends one request, or many through wrk."""

import re
import signal
import statistics
import urllib.error
import urllib.request
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from lab import Failed, Lab, Middle, require, wait_until
from messages import SOAP, SUCCESS
from report import CPU, P50, P99, RATE, Figures, ratio

SCRIPT = Path(__file__).with_name("load.lua")
SECONDS = 600
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def send(url: str, body: str | None = None) -> bytes:
    data = None if body is None else body.replace("@ID@", str(uuid.uuid4())).encode()
    try:
        with DIRECT.open(urllib.request.Request(url, data, {"Content-Type": SOAP}), timeout=SECONDS) as response:
            return bytes(response.read())
    except urllib.error.HTTPError as error:
        raise Failed(f"{url} answered {error.code}: {error.read(2000)!r}") from error


@dataclass(frozen=True)
class Load:
    """Each response must be HTTP 200, have this length and hold the marker."""

    lab: Lab
    url: str
    body: str
    length: int
    marker: str = SUCCESS

    def run(self, count: int, connections: int, keys: Sequence[str] = ()) -> Figures:
        with self.lab.scope() as lab:
            options = f"-t1 -c{connections} -d{SECONDS} --timeout 60".split()
            files = lab.file("body", self.body), lab.file("keys", "\n".join(keys))
            arguments = SOAP, str(uuid.uuid4())[:24], str(count), str(self.length), self.marker
            wrk = lab.spawn("wrk", *options, "-s", SCRIPT, self.url, "--", *files, *arguments)

            def finished() -> bool:
                return wrk.popen.poll() is not None or bool(re.search(b"seconds |wrong: ", wrk.log.read_bytes()))

            def interrupted() -> bool:
                wrk.popen.send_signal(signal.SIGINT)
                return wrk.popen.poll() is not None

            wait_until("wrk", finished, SECONDS + 10)
            wait_until("wrk to stop", interrupted)  # It sleeps out its duration otherwise.
            output = wrk.log.read_text(errors="replace")
        seconds, latency = re.search(r"seconds (\S+)", output), re.search(r"latency (\d+) (\d+)", output)
        if not seconds or not latency or re.search("wrong: |Socket errors", output):
            raise Failed(f"under load, {self.url}:\n{output[:3000]}")
        return {RATE: count / float(seconds[1]), P50: int(latency[1]) / 1000, P99: int(latency[2]) / 1000}


class Case:
    """A request to one process, whose answer is read in full before and after the load."""

    def __init__(self, lab: Lab, middle: Middle, body: str, check: Callable[[bytes], None]) -> None:
        self.process, self.check, self.rounds = middle.process, check, list[Figures]()
        check(answer := send(middle.url, body))
        self.load = Load(lab, middle.url, body, len(answer))

    def measure(self, count: int, connections: int) -> None:
        before = self.process.cpu()
        figures = self.load.run(count, connections)
        self.rounds.append({CPU: (self.process.cpu() - before) * 1000 / count, **figures})

    def relative_to(self, other: "Case", figure: str) -> float:
        """The median ratio between neighbouring rounds, which drift affects alike."""
        pairs = zip(self.rounds, other.rounds, strict=True)
        return statistics.median(ratio(ours[figure], theirs[figure]) for ours, theirs in pairs)

    def finish(self) -> Figures:
        self.check(answer := send(self.load.url, self.load.body))
        require(len(answer) == self.load.length, "the answer's length has changed")
        return medians(self.rounds)


def medians(rounds: list[Figures]) -> Figures:
    return {name: statistics.median(figures[name] for figures in rounds) for name in rounds[0]}
