"""Copies of a real DocumentEntry, and the check that an answer holds just those."""

import re
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

from lab import Failed, Lab, require
from messages import MORE, SUCCESS, home

SAMPLE = "swiss-epr/ITI-18_response_raw.xml"


@cache
def template(corpus: Path) -> str:
    """The sample's entry, with @N@ in every id and value that would differ between a patient's documents."""
    text = (corpus / SAMPLE).read_text("utf-8")
    entry = text[text.index("<ExtrinsicObject") : text.index("</rim:RegistryObjectList>")]
    for own in re.findall(r' id="([^"]+)"', entry):
        entry = entry.replace(own, f"{own[:-12]}@N@")
    for slot, value in (("hash", 28 * "0" + "@N@"), ("size", "1@N@"), ("creationTime", "@TIME@")):
        entry = re.sub(f'(name="{slot}".*?<Value [^>]*>)[^<]*', rf"\g<1>{value}", entry, count=1, flags=re.DOTALL)
    entry = re.sub('(<LocalizedString [^>]*value="[^"]*)', r"\1 @N@", entry, count=1)
    return re.sub(r' home="[^"]+"', ' home="@HOME@"', re.sub(r'"2\.25\.\d+"', '"2.25.1@N@"', entry))


def of(lab: Lab, community: int, count: int) -> list[str]:
    entry = template(lab.corpus).replace("@HOME@", home(community))
    times = (f"{datetime(2023, 1, 1, tzinfo=UTC) + timedelta(hours=number):%Y%m%d%H%M%S}" for number in range(count))
    return [entry.replace("@N@", f"{community:06}{n:06}").replace("@TIME@", time) for n, time in enumerate(times)]


def parse(answer: bytes, more: bool = False) -> ElementTree.Element:
    """The body of a response, which must be a success without even a warning."""
    body = ElementTree.fromstring(answer).find("{*}Body/*")
    if body is None:
        raise Failed(f"not a SOAP message: {answer[:2000]!r}")
    head = next(iter(body.findall("{*}RegistryResponse")), body)
    require(head.get("status") == SUCCESS and head.find("{*}RegistryErrorList") is None, f"failed: {answer[:2000]!r}")
    require(bool(head.findall(f".//*[@name='{MORE}']")) == more, f"wrong about more to come: {answer[:2000]!r}")
    return body


def shape(element: ElementTree.Element) -> str:
    """All that an element says, whatever its prefixes and layout."""
    children = "".join(map(shape, element))
    return f"({element.tag} {sorted(element.items())} {(element.text or '').strip()} {children})"


def check(expected: list[str], answer: bytes) -> None:
    got = sorted(map(shape, parse(answer).findall("{*}RegistryObjectList/*")))
    wanted = sorted(shape(ElementTree.fromstring(entry)) for entry in expected)
    require(got == wanted, f"the answer's {len(got)} entries are not the {len(wanted)} that were sent")
