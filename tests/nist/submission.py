"""Turns a plan's metadata file into a submission, as the Toolkit's engine does."""

import itertools
import uuid

from lxml import etree
from plan import EBXML, ENTRY_UID, FOLDER_UID, PATIENT_IDS, RIM, SET_UID, SOURCE_ID, XDS, Element, name, named

# For each of the engine's three tables, the value that each object was given, by its id in the file.
Assigned = dict[str, dict[str, str]]

OBJECTS = ("ExtrinsicObject", "RegistryPackage", "Association", "Classification", "ExternalIdentifier")
ORDER = ["Slot", "Name", "Description", "VersionInfo", "Classification", "ExternalIdentifier"]
IHE_ASSOCIATIONS = ("APND", "XFRM", "RPLC", "XFRM_RPLC", "signs")


def identifiers(root: Element, schemes: set[str]) -> list[tuple[str, Element]]:
    """Each with the id of the object that it identifies."""
    found = ((owner, child) for owner in named(root, *OBJECTS) for child in owner)
    return [(owner.get("id", ""), child) for owner, child in found if child.get("identificationScheme") in schemes]


def set_patient(root: Element, patient: str) -> None:
    for _, element in identifiers(root, PATIENT_IDS):
        element.set("value", patient)


def assign(root: Element, transaction: Element) -> Assigned:
    kept = {element.get("id") for element in transaction.findall("NoAssignUids")}
    unique = identifiers(root, {ENTRY_UID, SET_UID, FOLDER_UID})
    for owner, element in unique:
        if not kept & {None, owner}:
            element.set("value", f"2.25.{uuid.uuid4().int}")
    for _, element in identifiers(root, {SOURCE_ID}):
        element.set("value", "1.3.6.1.4.1.21367.4")
    assigned: Assigned = {
        "AssignedUids": {owner: element.get("value", "") for owner, element in unique},
        "AssignedPatientId": {owner: element.get("value", "") for owner, element in identifiers(root, PATIENT_IDS)},
        "AssignedUuids": {},
    }
    if transaction.find("AssignUuids") is not None:
        ids = (element.get("id") for element in named(root, *OBJECTS))
        uuids = assigned["AssignedUuids"] = {i: uuid.uuid4().urn for i in ids if i and not i.startswith("urn:uuid:")}
        references = ("id", "classifiedObject", "registryObject", "sourceObject", "targetObject")
        for element, attribute in itertools.product(named(root, *OBJECTS), references):
            if (symbol := element.get(attribute, "")) in uuids:
                element.set(attribute, uuids[symbol])
    return assigned


def wrap(root: Element) -> Element:
    """A 3.0 SubmitObjectsRequest with the file's objects."""
    request = etree.Element(f"{{{EBXML}:xsd:lcm:3.0}}SubmitObjectsRequest", nsmap={"rim": RIM})
    objects = etree.SubElement(request, f"{{{RIM}}}RegistryObjectList")
    for element in list(next(named(root, "RegistryObjectList", "LeafRegistryObjectList"))):
        if name(element) != "ObjectRef":
            objects.append(element)
    if "2.1" in root.tag:
        convert(objects)
    return request


def convert(objects: Element) -> None:
    """From ebRIM 2.1 to 3.0."""
    for number, element in enumerate(list(objects.iterdescendants())):
        kind = name(element)
        element.tag = f"{{{RIM}}}{kind}"
        etree.strip_attributes(element, "majorVersion", "minorVersion")
        if lang := element.attrib.pop("lang", ""):
            element.set("{http://www.w3.org/XML/1998/namespace}lang", lang)
        if kind not in OBJECTS:
            continue
        element[:] = sorted(element, key=lambda child: ORDER.index(name(child)))
        element.set("id", element.get("id", f"id_{number}"))
        for child in element:
            if name(child) == "ExternalIdentifier":
                child.set("registryObject", element.get("id", ""))
        if kind != "ExtrinsicObject":
            element.set("objectType", f"{EBXML}:ObjectType:RegistryObject:{kind}")
        if ":" not in (status := element.get("status", ":")):
            element.set("status", f"{EBXML}:StatusType:{status}")
        if ":" not in (bare := element.get("associationType", ":")):
            authority = "urn:ihe:iti:2007" if bare in IHE_ASSOCIATIONS else EBXML
            element.set("associationType", f"{authority}:AssociationType:{bare}")


def provide(request: Element, ids: list[str]) -> Element:
    """ITI-41, whose parts are numbered in the order of `ids`."""
    body = etree.Element(f"{{{XDS}}}ProvideAndRegisterDocumentSetRequest")
    body.append(request)
    for number, entry in enumerate(ids):
        document = etree.SubElement(body, f"{{{XDS}}}Document", id=entry)
        etree.SubElement(document, "{http://www.w3.org/2004/08/xop/include}Include", href=f"cid:{number}")
    return body
