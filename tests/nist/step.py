"""Runs the steps of one section of a test."""

import base64
import copy
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

import checks
import submission
from lxml import etree
from network import Community, Network, call
from plan import ENTRY_UID, Element, Failure, identifier, load, name, named, new_patient, only_known, require, text

# The listener, route and action of each kind of transaction.
TRANSACTIONS = {
    "Register": ("local", "/iti42", "2007:RegisterDocumentSet-b"),
    "RegisterODDE": ("local", "/iti61", "2010:RegisterOnDemandDocumentEntry"),
    "ProvideAndRegister": ("local", "/iti41", "2007:ProvideAndRegisterDocumentSet-b"),
    "Mu": ("local", "/iti57", "2010:UpdateDocumentSet"),
    "Rmu": ("local", "/registry/iti92", "2018:RestrictedUpdateDocumentSet"),
    "XCRmu": ("partner", "/iti92", "2018:RestrictedUpdateDocumentSet"),
    "StoredQuery": ("local", "/registry/iti18", "2007:RegistryStoredQuery"),
    "Retrieve": ("local", "/registry/iti43", "2007:RetrieveDocumentSet"),
    "XCQ": ("partner", "/iti38", "2007:CrossGatewayQuery"),
    "XCR": ("partner", "/iti39", "2007:CrossGatewayRetrieve"),
    "IGQ": ("initiating", "/iti18", "2007:RegistryStoredQuery"),
    "IGR": ("initiating", "/iti43", "2007:RetrieveDocumentSet"),
}
IN_STEP = [
    "Goal",
    "Rule",
    "ExpectedStatus",
    "ExpectedErrorCode",
    "ExpectedErrorMessage",
    "NewPatientId",
    "AltPatientId",
]
IN_TRANSACTION = [
    "InteractionSequence",
    "XDSb",
    "NoMetadata",
    "MetadataFile",
    "Document",
    "WaitBefore",
    "CleanParams",
    "UseReport",
    "UseId",
    "NoPatientId",
    "NoAssignUids",
    "AssignUuids",
    "Report",
    "Assertions",
    "ExpectedContents",
    "ExpectedMimeType",
    "ReferenceDocument",
    "ReferenceMetadata",
]


@dataclass
class Record:
    """What later steps may use of a step."""

    reports: dict[str, str]
    assigned: submission.Assigned = field(default_factory=dict)


def substitute(root: Element, symbols: dict[str, str]) -> None:
    def replaced(value: str) -> str:
        for symbol, replacement in symbols.items():
            value = value.replace(symbol, replacement)
        return value

    for element in root.iter():
        element.text = element.text and replaced(element.text)
        for attribute, value in element.items():
            element.set(attribute, replaced(str(value)))


class Runner:
    def __init__(self, network: Network, schema: etree.XMLSchema, root: Path) -> None:
        self.network, self.schema, self.root = network, schema, root
        self.records: dict[tuple[Path, str], Record] = {}
        # The media type and content of every document that was provided, by uniqueId.
        self.provided: dict[str, tuple[str, bytes]] = {}

    def section(
        self, path: Path, at: Community, parameters: dict[str, str], second_patient: str
    ) -> Iterator[tuple[str, Failure | None]]:
        """Yields each step's name, and why it failed if it did."""
        plan, log, broken = load(path / "testplan.xml"), etree.Element("TestResults"), False
        for element in plan:
            if name(element) in ("Test", "Rule"):
                continue
            label = f"{path.relative_to(self.root)}/{element.get('id')}"
            if element.find("NewPatientId") is not None:
                parameters = parameters | {"$patientid$": second_patient}
                if all(name(child) in IN_STEP for child in element):
                    yield label, None
                    continue
            alternative = {} if element.find("AltPatientId") is None else {"$patientid$": new_patient()}
            try:
                require(not broken, "an earlier step of its section failed")
                require(name(element) == "TestStep", f"the runner does not know {name(element)}")
                Step(self, path, at, parameters | alternative, element).run(log)
                yield label, None
            except Failure as failure:
                broken = True
                yield label, failure

    def record(self, section: Path, step: str) -> Record:
        key = (section.resolve(), step)
        require(key in self.records, f"the step {step} of {section.name} has not run")
        return self.records[key]


class Step:
    def __init__(self, runner: Runner, path: Path, at: Community, parameters: dict[str, str], step: Element) -> None:
        self.runner, self.path, self.community, self.parameters, self.step = runner, path, at, parameters, step
        transactions = [child for child in step if name(child).endswith("Transaction")]
        require(len(transactions) == 1, "a step has one transaction")
        self.transaction = transactions[0]
        self.kind = name(self.transaction).removesuffix("Transaction")
        only_known(step, [*IN_STEP, name(self.transaction)])
        only_known(self.transaction, IN_TRANSACTION)
        self.record = runner.records[path.resolve(), step.get("id", "")] = Record(dict(parameters))
        self.symbols = dict(parameters)
        for use in self.transaction.findall("UseReport"):
            section = path if use.get("section") == "THIS" else path.parent / use.get("section", "")
            if test := use.get("test"):
                section = runner.root / test / use.get("section", "")
            reports, report = runner.record(section, use.get("step", "")).reports, use.get("reportName", "")
            require(report in reports, f"there is no report {report}")
            if reports[report]:
                self.symbols.setdefault(use.get("useAs", ""), reports[report])

    def used_id(self, use: Element) -> str:
        assigned = self.runner.record(self.path / use.get("testdir", "."), use.get("step", "")).assigned
        value = assigned.get(use.get("section", ""), {}).get(use.get("id", ""), "")
        require(value, f"{use.get('id')} is not in {use.get('section')}")
        return value

    def run(self, log: Element) -> None:
        step_id = self.step.get("id", "")
        logged = etree.SubElement(etree.SubElement(log, "TestStep", id=step_id), name(self.transaction), step=step_id)
        time.sleep(int(text(self.transaction.find("WaitBefore")) or 0) / 1000)
        if self.kind == "PatientIdentityFeed":
            self.community.add_patients([self.parameters["$patientid$"]])
        elif self.kind != "Null":
            require(self.kind in TRANSACTIONS, f"the runner does not know {self.kind}Transaction")
            self.exchange(logged)
        for assertions in self.transaction.findall("Assertions"):
            self.check_assertions(assertions, log)

    def exchange(self, logged: Element) -> None:
        listener, route, action = TRANSACTIONS[self.kind]
        ports = {"local": self.community.local, "partner": self.community.partner}
        port = ports.get(listener, self.runner.network.initiating.local)
        body, parts = self.build(action)
        etree.SubElement(logged, "InputMetadata").append(copy.deepcopy(body))
        envelope = call(port, route, action, body, parts)
        result = next(named(envelope, "Body"))[0]
        require(name(result) != "Fault", f"a SOAP fault: {text(next(named(result, 'Text'), None))}")
        require(self.runner.schema.validate(envelope), f"the response is not valid: {self.runner.schema.error_log}")
        etree.SubElement(logged, "Result").append(result)
        for report in self.transaction.findall("Report"):
            part = copy.deepcopy(logged.findall(report.get("section", ""))[0])
            self.record.reports[report.get("name", "")] = str(part.xpath(f"string({text(report)})")).strip()

        checks.status(self.step, result)
        checks.metadata(result)
        for expected in self.transaction.findall("ExpectedContents"):
            checks.contents(expected, result, self.used_id)
        if "Retrieve" in action and text(self.step.find("ExpectedStatus")) == "Success":
            self.check_documents(body, result)

    def build(self, action: str) -> tuple[Element, dict[str, bytes] | None]:
        body = load(self.path / text(self.transaction.find("MetadataFile")))
        now, submits = datetime.now(UTC), not action.endswith("Query") and "Retrieve" not in action
        times = {"$now$": now, "$lastyear$": now - timedelta(days=365)}
        substitute(body, self.symbols | {symbol: f"{at:%Y%m%d%H%M%S}" for symbol, at in times.items()})
        if "Retrieve" in action:
            return body, {}
        if submits and self.transaction.find("NoPatientId") is None:
            submission.set_patient(body, self.parameters["$patientid$"])
        substitute(body, {use.get("symbol", ""): self.used_id(use) for use in self.transaction.findall("UseId")})
        if self.transaction.find("CleanParams") is not None:
            for values in named(body, "ValueList"):
                values[:] = [value for value in values if text(value).count("$") < 2]
            for query in named(body, "AdhocQuery"):
                query[:] = [slot for slot in query if len(slot[0])]
        if not submits:
            return body, None

        assigned = self.record.assigned = submission.assign(body, self.transaction)
        for table, suffix in [("AssignedUids", "uid"), ("AssignedUuids", "uuid")]:
            self.record.reports |= {f"{symbol}_{suffix}": value for symbol, value in assigned[table].items()}
        request = submission.wrap(body)
        if self.kind != "ProvideAndRegister":
            return request, None
        documents = self.transaction.findall("Document")
        ids = [assigned["AssignedUuids"].get(symbol, symbol) for symbol in (d.get("id", "") for d in documents)]
        contents = [(self.path / text(document)).read_bytes() for document in documents]
        for entry in named(request, "ExtrinsicObject"):
            if (entry_id := entry.get("id", "")) in ids:
                provided = (entry.get("mimeType", ""), contents[ids.index(entry_id)])
                self.runner.provided.setdefault(identifier(entry, {ENTRY_UID}) or "", provided)
        return submission.provide(request, ids), {str(number): content for number, content in enumerate(contents)}

    def check_documents(self, request: Element, result: Element) -> None:
        """Against what was provided, since the plans' reference paths dangle."""
        returned = {}
        for response in named(result, "DocumentResponse"):
            fields = {name(child): text(child) for child in response}
            returned[fields["DocumentUniqueId"]] = (fields["mimeType"], base64.b64decode(fields["Document"]))
        wanted = {uid: self.runner.provided.get(uid) for uid in map(text, named(request, "DocumentUniqueId"))}
        require(returned == wanted, "the documents are not those that were provided")

    def check_assertions(self, assertions: Element, log: Element) -> None:
        only_known(assertions, ["DataRef", "Assert"])
        data = etree.Element("Data")
        for reference in assertions.findall("DataRef"):
            require(reference.get("file") == "THIS", "the runner knows only the DataRef THIS")
            etree.SubElement(data, reference.get("as", "")).append(copy.deepcopy(log))
        substitute(assertions, self.symbols | {"$DATE$": f"{datetime.now(UTC):%Y%m%d}"})
        for assertion in assertions.findall("Assert"):
            try:
                value = data.xpath(text(assertion))
            except etree.XPathError as error:
                raise Failure(f"the assertion {assertion.get('id')} cannot be evaluated: {error}") from error
            require(value is True, f"the assertion {assertion.get('id')} gives {value!r}: {text(assertion)}")
