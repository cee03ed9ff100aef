"""What the other modules share: names, failures and small XML helpers."""

import uuid
from collections.abc import Collection, Iterator
from pathlib import Path

from lxml import etree

Element = etree._Element

EBXML = "urn:oasis:names:tc:ebxml-regrep"
RIM = f"{EBXML}:xsd:rim:3.0"
XDS = "urn:ihe:iti:xds-b:2007"
PATIENT_IDS = {
    "urn:uuid:58a6f841-87b3-4a3e-92fd-a8ffeff98427",
    "urn:uuid:6b5aea1a-874d-4603-a4bc-96a0a7b38446",
    "urn:uuid:f64ffdf0-4b97-4e06-b79f-a52b38ec2f8a",
}
ENTRY_UID = "urn:uuid:2e82c1f6-a085-4c72-9da3-8640a32e42ab"
SET_UID = "urn:uuid:96fdda7c-d067-4183-912e-bf5ee74998a8"
FOLDER_UID = "urn:uuid:75df8f67-9973-4fbe-a900-df66cefecc5a"
SOURCE_ID = "urn:uuid:554ac39e-e3fe-47fe-b233-965d2a147832"


class Failure(Exception):
    """Why a step does not pass."""


def require(condition: object, why: str) -> None:
    if not condition:
        raise Failure(why)


def load(path: Path) -> Element:
    return etree.parse(str(path), etree.XMLParser(remove_comments=True, remove_pis=True)).getroot()


def name(element: Element) -> str:
    return etree.QName(element).localname


def text(element: Element | None) -> str:
    return "" if element is None else (element.text or "").strip()


def named(root: Element, *names: str) -> Iterator[Element]:
    return (element for element in list(root.iter()) if name(element) in names)


def only_known(parent: Element, known: Collection[str]) -> None:
    for child in parent:
        require(name(child) in known, f"the runner does not know {name(child)} in {name(parent)}")


def identifier(owner: Element, schemes: Collection[str]) -> str | None:
    return next((e.get("value") for e in owner if e.get("identificationScheme") in schemes), None)


def new_patient() -> str:
    return f"TEST-{uuid.uuid4().hex[:12]}^^^&1.3.6.1.4.1.21367.13.20.1000&ISO"
