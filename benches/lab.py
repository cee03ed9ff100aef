"""A scratch directory, the processes that run in it, and what /proc says of them."""

import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from peers import listening, reserve

MIB = 1 << 20


class Failed(Exception):
    """An answer was wrong or a program failed, so the row's figures would mean nothing."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise Failed(problem)


def wait_until(what: str, condition: Callable[[], object], seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        require(time.monotonic() < deadline, f"waited {seconds} s for {what}")
        time.sleep(0.01)


class Process:
    def __init__(self, popen: subprocess.Popen[bytes], log: Path, stop_signal: int) -> None:
        self.popen, self.log, self.stop_signal = popen, log, stop_signal

    def require_running(self) -> None:
        if self.popen.poll() is not None:
            raise Failed(f"{self.log.name} ends:\n{self.log.read_text(errors='replace')[-2000:]}")

    def await_port(self, port: int) -> None:
        def ready() -> bool:
            self.require_running()
            return listening(port)

        wait_until(f"port {port}", ready, 600)

    def cpu(self) -> float:
        """Seconds of user and system time so far, with those of its children."""
        ticks = 0
        for path in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):  # A process may end while we look.
                fields = path.read_text(errors="replace").rpartition(")")[2].split()
                if self.popen.pid in (int(path.parent.name), int(fields[1])):
                    ticks += sum(map(int, fields[11:15]))
        return ticks / os.sysconf("SC_CLK_TCK")

    def peak(self) -> float:
        """The most that has been resident, in MiB."""
        self.require_running()
        return int(Path(f"/proc/{self.popen.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024

    def stop(self) -> None:
        self.popen.send_signal(self.stop_signal)
        try:
            self.popen.wait(60)
        except subprocess.TimeoutExpired:
            self.popen.kill()
            self.popen.wait()


@dataclass(frozen=True)
class Lab:
    binary: Path
    corpus: Path
    quick: bool
    sizes: dict[str, list[int]]
    root: Path  # Outlasts the rows, for what is built once.
    directory: Path
    stack: ExitStack = field(default_factory=ExitStack)

    @contextmanager
    def scope(self) -> Iterator["Lab"]:
        """A lab whose processes and files go at the end of the block."""
        with tempfile.TemporaryDirectory(dir=self.root) as directory, ExitStack() as stack:
            yield replace(self, directory=Path(directory), stack=stack)

    def scale(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def port(self) -> int:
        return reserve(self.stack)

    def file(self, name: str, content: str = "") -> Path:
        """A new file, whose name ends as given."""
        handle, path = tempfile.mkstemp(f"-{name}", dir=self.directory)
        with open(handle, "w", encoding="utf-8", newline="") as file:
            file.write(content)
        return Path(path)

    def run(self, *command: str | Path, user: str | None = None) -> str:
        done = subprocess.run(
            command, cwd=self.directory, user=user, capture_output=True, text=True, timeout=900, check=False
        )
        require(done.returncode == 0, f"{command[0]} failed:\n{(done.stdout + done.stderr)[-2000:]}")
        return done.stdout

    def spawn(self, *command: str | Path, user: str | None = None, stop_signal: int = signal.SIGTERM) -> Process:
        """The environment is left out, so that RUST_LOG or JAVA_TOOL_OPTIONS cannot change a figure."""
        log = self.file(f"{Path(command[0]).name}.log")
        with log.open("wb") as output:
            environment = {"PATH": os.environ["PATH"]}
            popen = subprocess.Popen(
                command, cwd=self.directory, env=environment, user=user, stdout=output, stderr=output
            )
        process = Process(popen, log, stop_signal)
        self.stack.callback(process.stop)
        return process


@dataclass(frozen=True)
class Middle:
    """What stands between the consumer and the communities."""

    url: str
    process: Process
