"""Runs JAX-WS RI and zeep against the real binary.

    run.py BINARY SHARED

SHARED holds corpus/ihe and corpus/xml-lang.xsd. Exits 0 only if every check runs and passes.
"""

import signal
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import NoReturn

import jaxws
import pki
import zeep_client
from network import Network
from tally import Tally

SECONDS = 110


class Stopped(BaseException):
    """Not an Exception, so that it ends the run rather than one check."""


def stop(number: int, _: object) -> NoReturn:
    raise Stopped(f"not finished after {SECONDS} s" if number == signal.SIGALRM else "terminated")


def main(binary: Path, shared: Path) -> int:
    tally = Tally()
    signal.signal(signal.SIGALRM, stop)
    signal.signal(signal.SIGTERM, stop)
    signal.alarm(SECONDS)
    try:
        with ExitStack() as stack:
            directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            pki.create(directory)
            plain, secure = (Network(stack, binary, directory, scheme) for scheme in ("http", "https"))
            zeep_client.run(tally, plain)
            jaxws.run(tally, shared / "corpus", directory, plain, secure)
    except (Exception, Stopped) as error:  # noqa: BLE001 - whatever went wrong, the tally is printed
        tally.record("the run", repr(error))
    signal.alarm(0)
    print(f"peers: {tally.passed} passed, {tally.failed} failed")
    return 1 if tally.failed or not tally.passed else 0


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    sys.exit(main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve()))
