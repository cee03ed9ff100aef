"""The messages on the wire. Whoever sends one makes @ID@ a new UUID."""

SOAP = "application/soap+xml; charset=UTF-8"
EBXML = "urn:oasis:names:tc:ebxml-regrep"
SUCCESS = f"{EBXML}:ResponseStatusType:Success"
PATIENT = "CHPAM3946^^^&amp;1.3.6.1.4.1.12559.11.20.1&amp;ISO"  # The sample entry's.
MORE = "DeferredProcessingRequired"
MESSAGE_ID = "<a:MessageID>urn:uuid:@ID@</a:MessageID>"
# JAX-WS demands this header of a response, but does not compare it. We compare it, but do not demand it.
RELATES_TO = "<a:RelatesTo>urn:uuid:00000000-0000-4000-8000-000000000000</a:RelatesTo>"


def home(community: int) -> str:
    return f"urn:oid:2.999.{community + 1}"


def envelope(action: str, body: str, headers: str = "") -> str:
    return (
        '<s:Envelope xmlns:s="http://www.w3.org/2003/05/soap-envelope" xmlns:a="http://www.w3.org/2005/08/addressing" '
        f'xmlns:xds="urn:ihe:iti:xds-b:2007" xmlns:query="{EBXML}:xsd:query:3.0" xmlns:rs="{EBXML}:xsd:rs:3.0">'
        f'<s:Header><a:Action s:mustUnderstand="1">urn:ihe:iti:{action}</a:Action>{headers}</s:Header>'
        f'<s:Body xmlns="{EBXML}:xsd:rim:3.0">{body}</s:Body></s:Envelope>'
    )


def slot(name: str, value: str) -> str:
    return f'<Slot name="{name}"><ValueList><Value>{value}</Value></ValueList></Slot>'


def deferrable(endpoint: str) -> str:
    return f"<xds:DeferredResponseEndpoint>{endpoint}</xds:DeferredResponseEndpoint>"


def find_documents(headers: str = "") -> str:
    slots = slot("$XDSDocumentEntryPatientId", f"'{PATIENT}'")
    slots += slot("$XDSDocumentEntryStatus", f"('{EBXML}:StatusType:Approved')")
    body = (
        '<query:AdhocQueryRequest id="urn:uuid:@ID@"><query:ResponseOption returnType="LeafClass"/>'
        f'<AdhocQuery id="urn:uuid:14d4debf-8f97-4251-9a74-a90016b0af0d">{slots}</AdhocQuery></query:AdhocQueryRequest>'
    )
    return envelope("2007:RegistryStoredQuery", body, MESSAGE_ID + headers)


def found(entries: list[str], attributes: str = "", slots: str = "") -> str:
    objects = f"<RegistryObjectList>{''.join(entries)}</RegistryObjectList>"
    return f'<query:AdhocQueryResponse status="{SUCCESS}"{attributes}>{slots}{objects}</query:AdhocQueryResponse>'


def query_response(entries: list[str], headers: str = "") -> str:
    return envelope("2007:CrossGatewayQueryResponse", found(entries), headers)
