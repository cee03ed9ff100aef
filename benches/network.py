"""The gateways under test, on loopback."""

import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

# Every route with a WSDL, by listener.
ROUTES = {
    "local": [
        *(f"iti{number}" for number in (18, 41, 42, 43, 57, 61, 62, 86, 92)),
        *(f"registry/iti{number}" for number in (18, 43, 92)),
        "replies",
    ],
    "partner": ["iti38", "iti39", "iti92", "iti38/deferred-results", "iti39/deferred-results", "replies"],
}


def reserve(stack: ExitStack) -> int:
    """A free port. It stays bound but not listening, so only a server that names it can take it."""
    holder = stack.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return int(holder.getsockname()[1])


class Gateway:
    def __init__(self, stack: ExitStack, binary: Path, directory: Path, scheme: str, number: int, tables: str) -> None:
        ports = {listener: reserve(stack) for listener in ("local", "partner", "admin")}
        self.home, self.repository = f"urn:oid:2.999.{number}", f"2.999.{number}.1"
        self.urls = {listener: f"{scheme}://127.0.0.1:{ports[listener]}" for listener in ROUTES}
        self.binary, self.config = binary, directory / f"{scheme}-{number}.toml"
        listen = "".join(f'{listener} = "127.0.0.1:{port}"\n' for listener, port in ports.items())
        self.config.write_text(
            f'data_dir = "{scheme}-{number}"\n[community]\nid = "{self.home}"\n[listen]\n{listen}{tables}'
        )
        self.command = [str(binary), "--config", str(self.config)]
        serve = [*self.command, "serve", "--attached"]
        process = stack.enter_context(subprocess.Popen(serve, stdin=subprocess.PIPE, env={"RUST_LOG": "error"}))
        stack.callback(process.kill)
        for port in ports.values():
            while not listening(port):
                if process.poll() is not None:
                    raise RuntimeError("the gateway did not start")
                time.sleep(0.02)


def listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Network:
    """One gateway that answers at once and one that waits for staff. Java is consumer and partner of both."""

    def __init__(self, stack: ExitStack, binary: Path, directory: Path, scheme: str) -> None:
        java = f"{scheme}://127.0.0.1:{reserve(stack)}"
        tls, caller = "", f'callbacks = ["{java}/"]\n'
        if scheme == "https":
            tls = '[tls]\ncert = "gateway.pem"\nkey = "gateway.key"\ntrust = "ca.pem"\n'
            caller += 'cert_name = "java.example"\n'
        tables = (
            f'{tls}[[consumer]]\nname = "java"\nallow = ["query", "retrieve", "update", "submit"]\n{caller}'
            f'[[partner]]\nid = "urn:oid:2.999.2"\nallow = ["query", "retrieve", "update"]\n{caller}'
            f'query = "{java}/iti38"\nretrieve = "{java}/iti39"\nupdate = "{java}/iti92"\n'
        )
        self.prompt = Gateway(stack, binary, directory, scheme, 1, tables)
        self.review = Gateway(stack, binary, directory, scheme, 3, f'{tables}[responding]\nanswer = "review"\n')
        # The fields of Network.java, in order.
        self.arguments = [java, *self.prompt.urls.values(), *self.review.urls.values()]
        self.arguments += [str(binary), str(self.review.config)]
