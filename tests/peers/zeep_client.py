"""zeep, given nothing but the gateway's ?wsdl."""

import random
import subprocess
from typing import Any

from network import ROUTES, Gateway, Network
from tally import Tally, equal
from zeep import Client, Transport

PATIENT = "TEST-ZEEP^^^&2.999.9&ISO"
FIND_DOCUMENTS = "urn:uuid:14d4debf-8f97-4251-9a74-a90016b0af0d"
UNIQUE_ID = "urn:uuid:2e82c1f6-a085-4c72-9da3-8640a32e42ab"
STATUS = "urn:oasis:names:tc:ebxml-regrep:ResponseStatusType:"


class OneOrigin(Transport):
    """Refuses to load a schema from anywhere but the listener."""

    def __init__(self, origin: str) -> None:
        super().__init__(timeout=10, operation_timeout=10)  # type: ignore[no-untyped-call]
        self.session.trust_env = False
        self.origin = origin

    def load(self, url: str) -> bytes:
        equal(url[: len(self.origin) + 1], f"{self.origin}/")
        return bytes(super().load(url))  # type: ignore[no-untyped-call]


def connect(gateway: Gateway, listener: str, route: str) -> Client:
    origin = gateway.urls[listener]
    return Client(f"{origin}/{route}?wsdl", transport=OneOrigin(origin))  # type: ignore[no-untyped-call]


def find_documents(home: str) -> dict[str, Any]:
    values = {"PatientId": f"'{PATIENT}'", "Status": "('urn:oasis:names:tc:ebxml-regrep:StatusType:Approved')"}
    slots = [{"name": f"$XDSDocumentEntry{name}", "ValueList": {"Value": [value]}} for name, value in values.items()]
    return {
        "ResponseOption": {"returnType": "LeafClass"},
        "AdhocQuery": {"id": FIND_DOCUMENTS, "home": home, "Slot": slots},
    }


def run(tally: Tally, network: Network) -> None:
    gateway = network.prompt
    content, letter = random.Random(1).randbytes(200_000), gateway.config.with_name("letter.pdf")
    letter.write_bytes(content)
    submit = [*gateway.command, "submit", str(letter), "--patient", PATIENT]
    printed = subprocess.run(submit, check=True, stdout=subprocess.PIPE, text=True, env={}).stdout
    (unique_id,) = (word for word in printed.split() if word.startswith("2.25."))

    for listener, routes in ROUTES.items():
        for route in routes:
            with tally.check(f"zeep reads {listener} /{route}?wsdl"):
                equal(len(list(connect(gateway, listener, route).service)), 3 if route == "replies" else 1)

    for listener, route, operation in (
        ("local", "iti18", "DocumentRegistry_RegistryStoredQuery"),
        ("partner", "iti38", "RespondingGateway_CrossGatewayQuery"),
    ):
        with tally.check(f"zeep queries /{route}"):
            response = connect(gateway, listener, route).service[operation](**find_documents(gateway.home))
            equal(response.status, f"{STATUS}Success")
            (entry,) = (choice["ExtrinsicObject"] for choice in response.RegistryObjectList._value_1)
            equal(entry.home, gateway.home)
            equal([i.value for i in entry.ExternalIdentifier if i.identificationScheme == UNIQUE_ID], [unique_id])

    for listener, route, operation in (
        ("local", "iti43", "DocumentRepository_RetrieveDocumentSet"),
        ("partner", "iti39", "RespondingGateway_CrossGatewayRetrieve"),
    ):
        with tally.check(f"zeep retrieves from /{route}"):
            place = {"HomeCommunityId": gateway.home, "RepositoryUniqueId": gateway.repository}
            requests = [place | {"DocumentUniqueId": wanted} for wanted in (unique_id, "2.999.404")]
            response = connect(gateway, listener, route).service[operation](DocumentRequest=requests)
            equal([(d.DocumentUniqueId, d.Document) for d in response.DocumentResponse], [(unique_id, content)])
            errors = response.RegistryResponse.RegistryErrorList.RegistryError
            equal([error.errorCode for error in errors], ["XDSDocumentUniqueIdError"])
