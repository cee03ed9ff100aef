"""Lays out the WSDLs from which wsimport generates stubs."""

import shutil
from pathlib import Path

from network import ROUTES, Gateway

CATALOG = (
    '<catalog xmlns="urn:oasis:names:tc:entity:xmlns:xml:catalog">'
    '<system systemId="http://www.w3.org/2001/xml.xsd" uri="{}"/></catalog>'
)
# They share one package, so the last must import every schema.
IHE = [
    "RMU_UpdateResponder",
    "XDS.b_DocumentConsumerQuery",
    "XDS.b_DocumentConsumerRetrieve",
    "CrossResultsQuery",
    "CrossResultsRetrieve",
    "XDS.b_DocumentRepository",
    "XCAInitiatingGatewayQuery",
    "XCAInitiatingGatewayRetrieve",
    "XCARespondingGatewayQuery",
    "XCARespondingGatewayRetrieve",
]


def from_ihe(corpus: Path, directory: Path) -> list[list[str]]:
    """Copies IHE's files, and returns wsimport's arguments for each WSDL."""
    for folder in ("wsdl", "schema/IHE", "schema/ebRS"):
        (directory / folder).mkdir(parents=True)
        for path in (corpus / "ihe" / folder).iterdir():
            shutil.copyfile(path, directory / folder / path.name)
    (directory / "catalog.xml").write_text(CATALOG.format((corpus / "xml-lang.xsd").as_uri()))
    wsdl = directory / "wsdl"
    # A stray slash after this namespace hides the actions.
    update = wsdl / "RMU_UpdateResponder.wsdl"
    update.write_bytes(update.read_bytes().replace(b"/addressing/wsdl/", b"/addressing/wsdl"))
    # There is no WSDL for Deferred Results between gateways. They are the consumer's, under other actions.
    for kind, transaction in (("Query", "RegistryStoredQuery"), ("Retrieve", "RetrieveDocumentSet")):
        text = (wsdl / f"XDS.b_DocumentConsumer{kind}.wsdl").read_text("utf-8")
        text = text.replace(f"{transaction}Deferred", f"CrossGateway{kind}Deferred")
        (wsdl / f"CrossResults{kind}.wsdl").write_text(text.replace("DocumentConsumer", "CrossResults"), "utf-8")
    return [["-catalog", "catalog.xml", "-p", "ihe", f"wsdl/{name}.wsdl"] for name in IHE]


def from_gateway(gateway: Gateway) -> list[list[str]]:
    """A package for each route, with no catalog: the gateway must serve all that its WSDL needs."""
    return [
        ["-p", f"{listener}.{route.replace('/', '_').replace('-', '_')}", f"{gateway.urls[listener]}/{route}?wsdl"]
        for listener, routes in ROUTES.items()
        for route in routes
    ]
