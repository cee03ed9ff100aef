"""Measures the gateway beside nginx and a Java gateway, on loopback.

XCA_SHARED names the folder of outside schemas and samples. Exits 1 if an answer is wrong; a missed target is
only reported.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from xml.etree.ElementTree import ParseError

import deferred
import documents
import embedded
import entries
import queries
import report
import scale
from lab import Failed, Lab

REPOSITORY = Path(__file__).resolve().parent.parent
NGINX = ["nginx-light", "libnginx-mod-http-echo"]
JAVA = ["default-jdk-headless", "jaxws", "libjaxws-java"]
# Each row, with the Debian packages that it needs.
ROWS = {
    "query": (queries.query, [*NGINX, *JAVA, "wrk", "openssl", "xmlsec1"]),
    "fanout": (queries.fanout, [*NGINX, "wrk"]),
    "document": (documents.document, [*NGINX, *JAVA, "curl"]),
    "capable": (queries.capable, [*NGINX, "wrk"]),
    "results": (deferred.results, [*NGINX, "wrk", "postgresql"]),
    "open": (deferred.open_exchanges, [*NGINX, "wrk"]),
    "registry": (embedded.find_documents, ["wrk"]),
    "scale": (scale.scale, [*NGINX, "wrk"]),
}
# For each flag: what it counts, its default, and its default with --quick.
SIZES = {
    "open": ("open exchanges", [100_000, 1_000_000], [500, 2000]),
    "entries": ("entries in the registry", [10_000, 100_000], [100, 500]),
}


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; all by default")
    parser.add_argument("--binary", type=Path, metavar="PATH", help="measure this, and build nothing")
    parser.add_argument("--quick", action="store_true", help="a smoke test, which judges no target")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the raw figures")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="draw the query row's CPU per request, as SVG")
    for flag, (what, sizes, _) in SIZES.items():
        parser.add_argument(f"--{flag}", type=int, nargs=2, metavar=("FEW", "MANY"), help=f"{what}; default {sizes}")
    options = parser.parse_args()
    options.rows = options.rows or list(ROWS)
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    if options.chart and "query" not in options.rows:
        parser.error("--chart needs the query row")
    return options


def installed(package: str) -> bool:
    command = ["dpkg-query", "--show", "--showformat=${db:Status-Status}", package]
    return subprocess.run(command, capture_output=True, check=False).stdout == b"installed"


def build() -> Path:
    command = ["cargo", "build", "--release", "--bin", "xca-gateway", "--message-format=json-render-diagnostics"]
    built = subprocess.run(command, cwd=REPOSITORY, stdout=subprocess.PIPE, check=False)
    if built.returncode:
        sys.exit("the build failed")
    return Path(next(path for line in built.stdout.splitlines() if (path := json.loads(line).get("executable"))))


def measure(outer: Lab, name: str) -> report.Row:
    row, began = report.Row(name, judged=not outer.quick), time.monotonic()
    try:
        with outer.scope() as lab:
            ROWS[name][0](lab, row)
    except (Failed, OSError, ParseError, subprocess.SubprocessError) as error:
        row.failure = f"{type(error).__name__}: {error}"
    row.seconds = time.monotonic() - began
    print(row.markdown(), flush=True)
    return row


def main() -> int:
    options = arguments()
    corpus = Path(os.environ.get("XCA_SHARED", REPOSITORY.parent / "shared")).resolve() / "corpus"
    if not (corpus / entries.SAMPLE).exists():
        sys.exit(f"{corpus / entries.SAMPLE} is missing: set XCA_SHARED")
    needed = sorted({package for name in options.rows for package in ROWS[name][1]})
    if missing := [package for package in needed if not installed(package)]:
        sys.exit(f"Debian packages are missing: apt-get install {' '.join(missing)}")
    binary = (options.binary or build()).resolve()
    sizes = {
        flag: sorted(getattr(options, flag) or (quick if options.quick else full))
        for flag, (_, full, quick) in SIZES.items()
    }
    os.environ["PATH"] += ":/usr/sbin"
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit("stopped"))  # So that the processes and files go too.
    with tempfile.TemporaryDirectory(prefix="xca-bench-") as root:
        lab = Lab(binary, corpus, options.quick, sizes, Path(root), Path(root))
        rows = {name: measure(lab, name) for name in options.rows}
    if options.json:
        report.write_json(options.json, list(rows.values()))
    if options.chart and not rows["query"].failure:
        report.write_chart(options.chart, rows["query"])
    return int(any(row.failure for row in rows.values()))


if __name__ == "__main__":
    sys.exit(main())
