"""Copies of a real DocumentEntry, and the check that an answer holds just those."""

import re
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

from lab import Failed, Lab, require
from messages import MORE, SUCCESS, home

SAMPLE = "swiss-epr/ITI-18_response_raw.xml"


@cache
def template(corpus: Path) -> str:
    """The sample's entry, with @N@ in every id that is its own."""
    text = (corpus / SAMPLE).read_text("utf-8")
    entry = text[text.index("<ExtrinsicObject") : text.index("</rim:RegistryObjectList>")]
    for own in re.findall(r' id="([^"]+)"', entry):
        entry = entry.replace(own, f"{own[:-12]}@N@")
    return re.sub(r' home="[^"]+"', ' home="@HOME@"', re.sub(r'"2\.25\.\d+"', '"2.25.1@N@"', entry))


def of(lab: Lab, community: int, count: int) -> list[str]:
    entry = template(lab.corpus).replace("@HOME@", home(community))
    return [entry.replace("@N@", f"{community:06}{number:06}") for number in range(count)]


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
