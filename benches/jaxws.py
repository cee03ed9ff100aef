"""Builds and starts the Java gateway."""

import signal
from dataclasses import replace
from pathlib import Path

from lab import Lab, Middle
from peers import stubs

SOURCE = Path(__file__).with_name("java") / "Gateway.java"
RUNTIME = "/usr/share/java/jaxws-rt.jar"
BINARY = b'name="Document" type="xs:base64Binary"'
# Makes a document a DataHandler, which can be streamed, rather than a byte array.
STREAMED = b' xmlns:m="http://www.w3.org/2005/05/xmlmime" m:expectedContentTypes="application/octet-stream"'
OPTIONS = [
    "-XX:+UseParallelGC",  # The collector that spends the least CPU.
    "-Dsun.net.httpserver.nodelay=true",
    "-Dhttp.maxConnections=64",  # Only five to each community are kept otherwise.
    "-Dcom.sun.xml.ws.monitoring.endpoint=false",  # It needs a jar that Debian leaves off the classpath.
]


def build(lab: Lab) -> Path:
    directory = lab.root / "java"
    if not directory.exists():
        (directory / "generated").mkdir(parents=True)
        lab = replace(lab, directory=directory)
        jobs = stubs.from_ihe(lab.corpus, directory)
        for schema in (directory / "schema/IHE").iterdir():
            schema.write_bytes(schema.read_bytes().replace(BINARY, BINARY + STREAMED))
        for job in jobs:
            if "XCA" in job[-1]:
                lab.run("wsimport", "-extension", "-Xnocompile", "-encoding", "UTF-8", "-s", "generated", *job)
        sources = SOURCE, *directory.glob("generated/**/*.java")
        lab.run("javac", "-proc:none", "-encoding", "UTF-8", "-cp", RUNTIME, "-d", ".", *sources)
    return directory


def start(lab: Lab, route: str, communities: list[str], heap: str) -> Middle:
    port, classpath = lab.port(), f"{build(lab)}:{RUNTIME}"
    options = *OPTIONS, f"-Xms{heap}", f"-Xmx{heap}", f"-Djava.io.tmpdir={lab.directory}", "-XX:-UsePerfData"
    arguments = "Gateway", str(port), *communities
    process = lab.spawn("java", *options, "-cp", classpath, *arguments, stop_signal=signal.SIGKILL)
    process.await_port(port)
    return Middle(f"http://127.0.0.1:{port}/{route}", process)
