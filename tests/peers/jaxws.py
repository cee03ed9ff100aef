"""Builds and runs the Java peers, and collects their verdicts."""

import subprocess
from pathlib import Path

import pki
import stubs
from network import Network
from tally import Tally

SOURCES = Path(__file__).resolve().parent / "java"
JARS = Path("/usr/share/java")
OPTIONS = [
    "-XX:TieredStopAtLevel=1",
    "-XX:+UseSerialGC",
    "-Xshare:auto",
    "-Dsun.net.httpserver.nodelay=true",
    "-Dcom.sun.xml.ws.monitoring.endpoint=false",  # It needs a jar that Debian leaves off the classpath.
]


def run(tally: Tally, corpus: Path, directory: Path, plain: Network, secure: Network) -> None:
    def javac(*sources: Path) -> None:
        options = [f"-J{option}" for option in OPTIONS] + ["-proc:none", "-encoding", "UTF-8", "-d", "classes"]
        command = ["javac", *options, "-cp", f"{JARS}/jaxws-rt.jar:{JARS}/jaxws-tools.jar", *map(str, sources)]
        subprocess.run(command, cwd=directory, check=True)

    def java(jar: str, *arguments: str) -> None:
        with subprocess.Popen(
            ["java", *OPTIONS, "-cp", f".:classes:{JARS / jar}", *arguments], cwd=directory, stdout=subprocess.PIPE
        ) as process:
            try:
                for line in process.stdout or []:
                    name, failure = line.decode().rstrip("\n").split("\t")
                    tally.record(name, failure)
                if process.wait():
                    raise RuntimeError(f"{arguments[0]}.java exited with {process.returncode}")
            finally:
                process.kill()

    jobs = stubs.from_ihe(corpus, directory) + stubs.from_gateway(plain.prompt)
    (directory / "generated").mkdir()
    javac(SOURCES / "Generate.java", SOURCES / "Check.java")
    java("jaxws-tools.jar", "Generate", *(" ".join(job) for job in jobs))
    javac(*SOURCES.glob("*.java"), *(path.relative_to(directory) for path in directory.glob("generated/**/*.java")))
    java("jaxws-rt.jar", "Main", pki.PASSWORD, *plain.arguments, *secure.arguments)
