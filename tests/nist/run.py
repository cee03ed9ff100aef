"""Runs NIST's XDS Toolkit test plans against the real binary.

    run.py BINARY SHARED [TEST...]

SHARED holds nist/tests and corpus/message.xsd. Exits 0 only if every step passes, apart from
those in KNOWN, and every step in KNOWN fails.
"""

import sys
import tempfile
import time
from pathlib import Path

from lxml import etree
from network import Community, Network
from plan import new_patient
from step import Runner

FEEDS = ["15817", "15817b", "15818", "15823"]
# These load what others read, or read what others add to. The rest follow in any order.
FIRST = [*FEEDS, "12346", "12374", "12318", "15807", "12309", "12310", "15808"]
FEED_OF = {"12346": "15818", "12374": "15817b", "12318": "15823", "12320": "15823"}
# Steps that contradict the specification. docs/conformance.md gives the passages.
KNOWN = {"20000d/query_for_ss_assoc/query", "20000d/query_for_ss_assoc/validate", "40031/class_code/validate"}


def main(binary: Path, shared: Path, only: list[str]) -> int:
    root = shared / "nist/tests"
    present = sorted(path.name for path in root.iterdir())
    tests = FIRST + [test for test in present if test not in FIRST and (not only or test in only)]
    schema = etree.XMLSchema(etree.parse(str(shared / "corpus/message.xsd")))
    patients = {feed: new_patient() for feed in FEEDS}
    one, two, three, four = (new_patient() for _ in range(4))
    passed, failed, known = 0, 0, 0
    with tempfile.TemporaryDirectory() as directory, Network(binary, Path(directory), four) as network:
        ours, other = network.ours, network.other
        for community in (ours, other):
            community.add_patients([one, two, three, four])
        loads: dict[str, tuple[Community, str]] = {
            "onedoc1": (ours, one),
            "twodoc": (ours, two),
            "onedoc2": (ours, three),
            "onedoc3": (other, three),
            "registryError": (other, four),
        }
        runner = Runner(network, schema, root)
        for test in tests:
            if test == "11899":
                time.sleep(1)  # It asks for folders updated before $now$, which counts whole seconds.
            feed = test if test in FEEDS else FEED_OF.get(test, "15823" if test.startswith("4003") else "15817")
            for section in (root / test / "index.idx").read_text().split():
                community, patient = loads[section] if test == "15807" else (ours, patients[feed])
                parameters = {"$patientid$": patient}
                if test in ("15807", "15811", "12318"):
                    parameters |= {"$testdata_home$": community.home, "$testdata_repid$": community.repository}
                if test == "15812":
                    parameters["$repuid$"] = "2.999.5"
                # With an unknown patient, 11998 would pass without testing its rule.
                second = patients["15817b"] if test == "11998" else new_patient()
                for name, failure in runner.section(root / test / section, community, parameters, second):
                    if name in KNOWN and failure:
                        known += 1
                    elif name in KNOWN or failure:
                        print(f"FAILED {name}: {failure or 'it passes, but is listed as known to fail'}")
                        failed += 1
                    else:
                        passed += 1
    print(f"{len(tests)} tests; {known} steps fail where they contradict the specification")
    print(f"nist: {passed} passed, {failed} failed")
    return 1 if failed or not passed else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve(), sys.argv[3:]))
