"""The row that checks that ten times the input costs no more than ten times as much."""

import base64
import re
from collections.abc import Callable
from functools import partial

import entries
import nginx
from lab import Lab, require
from load import Case
from messages import DOCUMENT, envelope, find_documents, retrieve, retrieved
from ours import Gateway, partners
from queries import Communities
from report import CPU, P50, PEAK, Row, ratio

CONTENT = b"A short report. " * 640
GROWTH = "growth MiB"
Work = tuple[list[str], str, str, Callable[[bytes], None]]  # The partners, the route, the request and its check.


def query(lab: Lab, communities: int, each: int) -> Work:
    asked = Communities(lab, communities, each)
    return asked.serve(), "iti18", find_documents(), asked.check


def for_each(pattern: str, message: str, count: int) -> str:
    """Repeats an element, each time for another document."""
    [element] = re.findall(f"<xds:{pattern}>.*</xds:{pattern}>", message)
    own = (DOCUMENT.replace("</xds:DocumentUniqueId>", f".{number}</xds:DocumentUniqueId>") for number in range(count))
    return message.replace(element, "".join(element.replace(DOCUMENT, ids) for ids in own))


def has_documents(count: int, answer: bytes) -> None:
    root = answer[answer.index(b"<?xml") : answer.index(b"\r\n--")]
    ids = {element.text for element in entries.parse(root).findall(".//{*}DocumentUniqueId")}
    require(len(ids) == answer.count(b"\r\n\r\n" + CONTENT + b"\r\n--") == count, "a document is missing or changed")


def documents(lab: Lab, count: int) -> Work:
    body = for_each("DocumentResponse", retrieved(base64.b64encode(CONTENT).decode()), count)
    urls = nginx.serve(lab, [nginx.Answer(lab.file("answer", envelope("2007:CrossGatewayRetrieveResponse", body)))])
    return urls, "iti43", for_each("DocumentRequest", retrieve(), count), partial(has_documents, count)


def scale(outer: Lab, row: Row) -> None:
    kinds: dict[str, tuple[int, Callable[[Lab, int], Work]]] = {
        "entries": (outer.scale(1000, 10), lambda lab, count: query(lab, 1, count)),
        "documents": (outer.scale(100, 10), documents),
        "partners": (outer.scale(20, 2), lambda lab, count: query(lab, count, 20)),
    }
    for kind, (usual, prepare) in kinds.items():
        with outer.scope() as lab:
            cases, idle = dict[int, Case](), dict[int, float]()
            for count in (usual, 10 * usual):
                urls, route, request, check = prepare(lab, count)
                gateway = Gateway(lab, partners(urls))
                idle[count] = gateway.process.peak()
                cases[count] = Case(lab, gateway.at(route), request, check)
            for _ in range(lab.scale(3, 1)):
                for count, case in cases.items():
                    case.measure(lab.scale(50, 10) * usual // count, 1)
            for count, case in cases.items():
                figures, peak = case.finish(), case.process.peak()
                shown = {CPU: figures[CPU], P50: figures[P50], PEAK: peak, GROWTH: peak - idle[count]}
                row.cases[f"{count:,} {kind}"] = shown
        few, many = (row.cases[f"{count:,} {kind}"] for count in cases)
        for figure in (CPU, GROWTH):
            row.target(
                f"Ten times the {kind}: {figure}, over ten times", ratio(many[figure], 10 * few[figure]), "<=", 1.5
            )
