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


DOCUMENT = (
    f"<xds:HomeCommunityId>{home(1)}</xds:HomeCommunityId><xds:RepositoryUniqueId>2.999.2.1</xds:RepositoryUniqueId>"
    "<xds:DocumentUniqueId>2.999.2.1.1</xds:DocumentUniqueId>"
)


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


def more_follows() -> str:
    return f"<rs:ResponseSlotList>{slot(MORE, 'Staff must decide')}</rs:ResponseSlotList>"


def query_deferral() -> str:
    return envelope("2007:CrossGatewayQueryResponse", found([], slots=more_follows()))


def query_results(entries: list[str]) -> str:
    """Final results for the request @KEY@."""
    return envelope("2019:CrossGatewayQueryDeferredResults", found(entries, ' requestId="@KEY@"'), MESSAGE_ID)


def acknowledgement(transaction: str) -> str:
    return envelope(f"2019:{transaction}DeferredResultsAcknowledgement", f'<rs:RegistryResponse status="{SUCCESS}"/>')


def retrieve(headers: str = "") -> str:
    request = f"<xds:DocumentRequest>{DOCUMENT}</xds:DocumentRequest>"
    body = f"<xds:RetrieveDocumentSetRequest>{request}</xds:RetrieveDocumentSetRequest>"
    return envelope("2007:RetrieveDocumentSet", body, MESSAGE_ID + headers)


def retrieved(content: str | None, attributes: str = "", slots: str = "") -> str:
    body = f'<rs:RegistryResponse status="{SUCCESS}"{attributes}>{slots}</rs:RegistryResponse>'
    if content:
        body += (
            f"<xds:DocumentResponse>{DOCUMENT}<xds:mimeType>application/octet-stream</xds:mimeType>"
            f"<xds:Document>{content}</xds:Document></xds:DocumentResponse>"
        )
    return f"<xds:RetrieveDocumentSetResponse>{body}</xds:RetrieveDocumentSetResponse>"


def retrieve_response(content: str, headers: str = "") -> str:
    return envelope("2007:CrossGatewayRetrieveResponse", retrieved(content), headers)


def retrieve_deferral() -> str:
    return envelope("2007:CrossGatewayRetrieveResponse", retrieved(None, slots=more_follows()))


def retrieve_results(content: str, request_id: str) -> str:
    body = retrieved(content, f' requestId="{request_id}"')
    return envelope("2019:CrossGatewayRetrieveDeferredResults", body, MESSAGE_ID)
