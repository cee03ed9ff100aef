"""A throwaway PostgreSQL with its default settings, so its commits reach the disk."""

import os
import shutil
import signal
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

from lab import Lab, Process, wait_until


def start(lab: Lab) -> tuple[str, Process]:
    """The [store] table that names it, and its main process."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: float(path.parent.name))
    # It refuses to run as root, and another user cannot enter the lab's directory.
    user = "postgres" if os.geteuid() == 0 else None
    lab = replace(lab, directory=Path(lab.stack.enter_context(tempfile.TemporaryDirectory(prefix="xca-bench-"))))
    if user:
        shutil.chown(lab.directory, user)
    lab.run(programs / "initdb", "-D", "data", "-U", "postgres", "--auth", "trust", "--no-sync", user=user)
    port = lab.port()
    address = "-h", "127.0.0.1", "-p", str(port)
    server = lab.spawn(programs / "postgres", "-D", "data", "-k", "", *address, user=user, stop_signal=signal.SIGINT)

    def ready() -> bool:
        server.require_running()
        return subprocess.run([programs / "pg_isready", "-q", *address], check=False).returncode == 0

    wait_until("PostgreSQL", ready)
    return f'[store]\npostgres = "postgres://postgres@127.0.0.1:{port}/postgres"\n', server
