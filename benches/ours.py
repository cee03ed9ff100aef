"""Our gateway, with its default audit trail and its default log, which goes to a file."""

import re
import time
from collections.abc import Callable

from lab import Failed, Lab, Middle, Process, wait_until
from load import send
from messages import home

FLUSHES = "xca_store_flushes_total"
NO_BACKEND = '[backend]\nkind = "none"\n'


def partners(urls: list[str]) -> str:
    """Communities 1, 2 and so on."""
    return "".join(
        f'[[partner]]\nid = "{home(number)}"\nquery = "{url}"\nretrieve = "{url}"\n'
        for number, url in enumerate(urls, 1)
    )


def consumer(endpoint: str) -> str:
    return f'[[consumer]]\nname = "consumer"\ncallbacks = ["{endpoint}"]\n'


class Gateway:
    def __init__(self, lab: Lab, tables: str, backend: str = NO_BACKEND) -> None:
        self.lab, self.ports = lab, {listener: lab.port() for listener in ("local", "partner", "admin")}
        self.local, self.partner, self.admin = (f"http://127.0.0.1:{port}" for port in self.ports.values())
        self.data = lab.directory / f"data-{self.ports['local']}"
        listen = "".join(f'{listener} = "127.0.0.1:{port}"\n' for listener, port in self.ports.items())
        head = f'data_dir = "{self.data}"\n[community]\nid = "{home(0)}"\n[listen]\n{listen}'
        self.config = lab.file("gateway.toml", head + backend + tables)
        self.process = self.start()

    def start(self) -> Process:
        process = self.lab.spawn(self.lab.binary, "--config", self.config, "serve")
        for port in self.ports.values():
            process.await_port(port)
        send(f"{self.admin}/readyz")
        return process

    def restart(self) -> tuple[float, float]:
        """The seconds to stop, and from there to being ready."""
        began = time.monotonic()
        self.process.stop()
        stopped = time.monotonic()
        self.process = self.start()
        return stopped - began, time.monotonic() - stopped

    def at(self, route: str) -> Middle:
        return Middle(f"{self.local}/{route}", self.process)

    def metric(self, name: str) -> int:
        metrics = send(f"{self.admin}/metrics").decode()
        if not (found := re.search(rf"^{re.escape(name)} (\d+)", metrics, re.MULTILINE)):
            raise Failed(f"the metrics have no {name}")
        return int(found[1])

    def count_flushes(self) -> Callable[[], int]:
        """A function that tells how many there have been since, less those of the scrape's own probe."""
        first, second = self.metric(FLUSHES), self.metric(FLUSHES)
        return lambda: self.metric(FLUSHES) - second - (second - first)

    def await_deliveries(self) -> None:
        def done() -> bool:
            return not any(self.metric(f'xca_exchanges{{state="{state}"}}') for state in ("delivering", "parked"))

        wait_until("the outbox to be empty", done, 30)
