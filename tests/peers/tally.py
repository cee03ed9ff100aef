"""Counts and prints the checks."""

from collections.abc import Iterator
from contextlib import contextmanager


def equal(actual: object, expected: object) -> None:
    if actual != expected:
        raise AssertionError(f"expected {expected!r:.200}, got {actual!r:.200}")


class Tally:
    def __init__(self) -> None:
        self.passed = self.failed = 0

    def record(self, name: str, failure: str) -> None:
        print(f"FAILED {name}: {failure}" if failure else f"ok {name}", flush=True)
        self.failed += bool(failure)
        self.passed += not failure

    @contextmanager
    def check(self, name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # noqa: BLE001 - one failure does not stop the other checks
            self.record(name, repr(error))
        else:
            self.record(name, "")
