"""The row that asks the embedded registry."""

import re
from functools import partial

import entries
import messages
from lab import Lab, require
from load import Case, send
from messages import EBXML, MESSAGE_ID, PATIENT, envelope, slot
from ours import Gateway
from report import CPU, P50, PEAK, Row

OWN, OTHERS = 20, 100  # The entries of the patient who is asked for, and of each other one.
# What a registry adds to an entry.
ASSIGNED = re.compile(r' (?:lid|status|home)="[^"]*"|<VersionInfo[^>]*>')


def submission(entry: str, numbers: range, patient: str) -> str:
    """ITI-42 for one patient."""
    identifiers = {
        "6b5aea1a-874d-4603-a4bc-96a0a7b38446": PATIENT,
        "96fdda7c-d067-4183-912e-bf5ee74998a8": f"2.25.2{numbers[0]}",
        "554ac39e-e3fe-47fe-b233-965d2a147832": "2.999.7",
    }
    package = (
        f'<RegistryPackage id="set">{slot("submissionTime", "20240201")}'
        '<Classification id="code" classificationScheme="urn:uuid:aa543740-bdda-424e-8c96-df4873be8500" '
        f'classifiedObject="set" nodeRepresentation="content">{slot("codingScheme", "2.999.8")}'
        '<Name><LocalizedString value="content"/></Name></Classification>'
        + "".join(
            f'<ExternalIdentifier id="id{scheme}" identificationScheme="urn:uuid:{scheme}" '
            f'registryObject="set" value="{value}"/>'
            for scheme, value in identifiers.items()
        )
        + '</RegistryPackage><Classification id="kind" classifiedObject="set" '
        'classificationNode="urn:uuid:a54d6aa5-d40d-43f9-88c5-b4633d873bdd"/>'
    )
    member = (
        f'{entry}<Association id="member@N@" associationType="{EBXML}:AssociationType:HasMember" sourceObject="set" '
        f'targetObject="{entry_id(entry)}">{slot("SubmissionSetStatus", "Original")}</Association>'
    )
    objects = package + "".join(member.replace("@N@", f"{number:012}") for number in numbers)
    body = f"<RegistryObjectList>{objects.replace(PATIENT, patient)}</RegistryObjectList>"
    request = f'<lcm:SubmitObjectsRequest xmlns:lcm="{EBXML}:xsd:lcm:3.0">{body}</lcm:SubmitObjectsRequest>'
    return envelope("2007:RegisterDocumentSet-b", request, MESSAGE_ID)


def entry_id(entry: str) -> str:
    return entry.split(' id="')[1].split('"')[0]


def check(entry: str, answer: bytes) -> None:
    found = sorted(each.get("id", "") for each in entries.parse(answer).findall("{*}RegistryObjectList/*"))
    wanted = [entry_id(entry).replace("@N@", f"{number:012}") for number in range(OWN)]
    require(found == wanted, f"the {len(found)} entries found are not the patient's {OWN}")


def filled(lab: Lab, size: int) -> Case:
    gateway, entry = (
        Gateway(lab, "", backend=""),
        ASSIGNED.sub("", entries.template(lab.corpus).replace("@TIME@", "2023")),
    )
    url = gateway.at("iti42").url
    entries.parse(send(url, submission(entry, range(OWN), PATIENT)))
    for first in range(OWN, size, OTHERS):
        entries.parse(send(url, submission(entry, range(first, min(first + OTHERS, size)), f"{first}-{PATIENT}")))
    return Case(lab, gateway.at("registry/iti18"), messages.find_documents(), partial(check, entry))


def find_documents(lab: Lab, row: Row) -> None:
    """A gateway for each size, so that they can take turns."""
    few, many = cases = [filled(lab, size) for size in lab.sizes["entries"]]
    for _ in range(lab.scale(7, 1)):
        for case in cases:
            case.measure(lab.scale(1000, 100), 1)
    for size, case in zip(lab.sizes["entries"], cases, strict=True):
        name = f"{size:,} entries"
        row.cases[name], row.rounds[name] = case.finish() | {PEAK: case.process.peak()}, case.rounds
    for what, figure in (("CPU per query", CPU), ("Median latency", P50)):
        row.target(f"{what}, many entries over few", many.relative_to(few, figure), "<=", 1.5)
