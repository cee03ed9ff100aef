//! Messages to send to the gateway.

use super::{FIND_DOCUMENTS, GET_DOCUMENTS, uuid};

/// The id of the patient whom all test data concerns, escaped for XML.
pub const PATIENT: &str = "TEST-1^^^&amp;2.999.9&amp;ISO";
/// [`PATIENT`] without the escapes of XML, as commands, CSV and JSON have it.
pub const PLAIN_PATIENT: &str = "TEST-1^^^&2.999.9&ISO";
/// The availabilityStatus of a current object.
pub const APPROVED: &str = "urn:oasis:names:tc:ebxml-regrep:StatusType:Approved";
/// The availabilityStatus of an object that has been replaced or withdrawn.
pub const DEPRECATED: &str = "urn:oasis:names:tc:ebxml-regrep:StatusType:Deprecated";

/// The homeCommunityId of community `n`. Its repository is `2.999.n.1`.
pub fn home(n: u8) -> String {
    format!("urn:oid:2.999.{n}")
}

/// The content of the document with this uniqueId. It ends like the start of a MIME boundary.
pub fn content(unique_id: &str) -> String {
    format!("the content of {unique_id}\r\n--")
}

/// A SOAP 1.2 message to send. All prefixes are declared on its envelope.
#[derive(Clone)]
pub struct Message {
    /// Its WS-Addressing Action.
    pub action: String,
    /// Its MessageID.
    pub id: String,
    /// Its further header blocks, as XML.
    pub headers: String,
    /// The content of its Body, as XML.
    pub body: String,
}

impl Message {
    /// A message with a new MessageID. `action` follows `urn:ihe:iti:`.
    pub fn new(action: &str, body: impl ToString) -> Self {
        Self {
            action: format!("urn:ihe:iti:{action}"),
            id: uuid(),
            headers: String::new(),
            body: body.to_string(),
        }
    }

    /// Adds a header block.
    pub fn header(mut self, block: &str) -> Self {
        self.headers += block;
        self
    }

    /// Replaces every `from` in the body, which must have one.
    pub fn edit(self, from: &str, to: &str) -> Self {
        assert!(self.body.contains(from), "{from} is not in {}", self.body);
        Self {
            body: self.body.replace(from, to),
            ..self
        }
    }

    /// Makes it Deferred-Capable, with results to go to `endpoint`. They will name its MessageID.
    pub fn deferred(mut self, endpoint: &str) -> Self {
        self.body = self.body.replace(
            "<query:AdhocQueryRequest",
            &format!("<query:AdhocQueryRequest id='{}'", self.id),
        );
        self.header(&format!(
            "<xds:DeferredResponseEndpoint s:mustUnderstand='true'>{endpoint}</xds:DeferredResponseEndpoint>"
        ))
    }

    /// Makes it asynchronous, with the reply to go to `address`.
    pub fn reply_to(self, address: &str) -> Self {
        self.header(&format!(
            "<a:ReplyTo><a:Address>{address}</a:Address></a:ReplyTo>"
        ))
    }

    /// Drops every header but Action and MessageID.
    pub fn without_headers(mut self) -> Self {
        self.headers.clear();
        self
    }

    /// Makes it the reply to the message with this MessageID.
    pub fn relates_to(self, id: &str) -> Self {
        self.header(&format!("<a:RelatesTo>{id}</a:RelatesTo>"))
    }

    /// Turns ITI-18 into ITI-38, and ITI-43 into ITI-39.
    pub fn cross_gateway(self) -> Self {
        Self {
            action: self
                .action
                .replace("RegistryStoredQuery", "CrossGatewayQuery")
                .replace("RetrieveDocumentSet", "CrossGatewayRetrieve"),
            ..self
        }
    }

    /// The whole envelope.
    pub fn xml(&self) -> String {
        let Self {
            action,
            id,
            headers,
            body,
        } = self;
        let ebxml = "urn:oasis:names:tc:ebxml-regrep:xsd";
        format!(
            "<s:Envelope xmlns:s='http://www.w3.org/2003/05/soap-envelope' xmlns:a='http://www.w3.org/2005/08/addressing' \
             xmlns:xds='urn:ihe:iti:xds-b:2007' xmlns:query='{ebxml}:query:3.0' xmlns:rs='{ebxml}:rs:3.0' xmlns:lcm='{ebxml}:lcm:3.0'>\
             <s:Header><a:Action s:mustUnderstand='1'>{action}</a:Action><a:MessageID>{id}</a:MessageID>{headers}</s:Header>\
             <s:Body xmlns='{ebxml}:rim:3.0'>{body}</s:Body></s:Envelope>"
        )
    }
}

/// An ebRIM Slot with one value.
pub fn slot(name: &str, value: &str) -> String {
    format!("<Slot name='{name}'><ValueList><Value>{value}</Value></ValueList></Slot>")
}

/// ITI-18 with the stored query `id`, for the community `home`, with these parameters.
pub fn query(id: &str, home: Option<u8>, slots: &[(&str, &str)]) -> Message {
    let home = match home {
        Some(n) => format!(" home='{}'", self::home(n)),
        None => String::new(),
    };
    let slots: String = slots
        .iter()
        .map(|(name, value)| slot(name, value))
        .collect();
    let body = format!(
        "<query:ResponseOption returnType='LeafClass'/><AdhocQuery id='urn:uuid:{id}'{home}>{slots}</AdhocQuery>"
    );
    Message::new(
        "2007:RegistryStoredQuery",
        format!("<query:AdhocQueryRequest>{body}</query:AdhocQueryRequest>"),
    )
}

/// [`find`] with further parameters.
pub fn find_with(more: &[(&str, &str)]) -> Message {
    let patient = format!("'{PATIENT}'");
    let status = format!("('{APPROVED}')");
    let required = [
        ("$XDSDocumentEntryPatientId", patient.as_str()),
        ("$XDSDocumentEntryStatus", status.as_str()),
    ];
    query(FIND_DOCUMENTS, None, &[&required, more].concat())
}

/// FindDocuments for the approved entries of [`PATIENT`].
pub fn find() -> Message {
    find_with(&[])
}

/// GetDocuments for one uniqueId, in the community `home`.
pub fn get_document(home: Option<u8>, unique_id: &str) -> Message {
    query(
        GET_DOCUMENTS,
        home,
        &[("$XDSDocumentEntryUniqueId", &format!("('{unique_id}')"))],
    )
}

/// The elements that name a document in the repository of community `n`.
pub(super) fn document_ids(n: u8, unique_id: &str) -> String {
    format!(
        "<xds:HomeCommunityId>{}</xds:HomeCommunityId><xds:RepositoryUniqueId>2.999.{n}.1</xds:RepositoryUniqueId>\
         <xds:DocumentUniqueId>{unique_id}</xds:DocumentUniqueId>",
        home(n)
    )
}

/// ITI-43 for these documents, each a community's number and a uniqueId.
pub fn retrieve(documents: &[(u8, &str)]) -> Message {
    let items: String = documents
        .iter()
        .map(|(n, id)| {
            format!(
                "<xds:DocumentRequest>{}</xds:DocumentRequest>",
                document_ids(*n, id)
            )
        })
        .collect();
    Message::new(
        "2007:RetrieveDocumentSet",
        format!("<xds:RetrieveDocumentSetRequest>{items}</xds:RetrieveDocumentSetRequest>"),
    )
}

/// ITI-43 for many documents of community `n`.
pub fn retrieve_all(n: u8, unique_ids: &[String]) -> Message {
    let documents: Vec<_> = unique_ids.iter().map(|id| (n, id.as_str())).collect();
    retrieve(&documents)
}

/// A query, and a retrieve of these documents, for tests of what both must do alike.
pub fn query_and_retrieve(documents: &[(u8, &str)]) -> [Message; 2] {
    [find(), retrieve(documents)]
}

/// A SOAP 1.2 fault whose code is `Sender` or `Receiver`.
pub fn fault(code: &str, reason: &str) -> Message {
    let body = format!(
        "<s:Fault><s:Code><s:Value>s:{code}</s:Value></s:Code><s:Reason><s:Text xml:lang='en'>{reason}</s:Text></s:Reason></s:Fault>"
    );
    Message::new("fault", body)
}
