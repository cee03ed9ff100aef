//! Messages to send to the gateway.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{Soap, entry, uuid};

pub const PATIENT: &str = "TEST-1^^^&amp;2.999.9&amp;ISO";
/// [`PATIENT`] without the escapes of XML, as commands, CSV and JSON have it.
pub const PLAIN_PATIENT: &str = "TEST-1^^^&2.999.9&ISO";
pub const APPROVED: &str = "urn:oasis:names:tc:ebxml-regrep:StatusType:Approved";
pub const DEPRECATED: &str = "urn:oasis:names:tc:ebxml-regrep:StatusType:Deprecated";
pub const FIND_DOCUMENTS: &str = "14d4debf-8f97-4251-9a74-a90016b0af0d";
pub const GET_DOCUMENTS: &str = "5c4f972b-d56b-40ac-a5fc-c8ca9b40b9d4";

/// The homeCommunityId of community `n`. Its repository is `2.999.n.1`.
pub fn home(n: u8) -> String {
    format!("urn:oid:2.999.{n}")
}

pub fn content(unique_id: &str) -> String {
    format!("the content of {unique_id}\r\n--")
}

/// A message. All prefixes are declared on its envelope.
#[derive(Clone)]
pub struct Message {
    pub action: String,
    pub id: String,
    pub headers: String,
    pub body: String,
}

impl Message {
    /// `action` follows `urn:ihe:iti:`.
    pub fn new(action: &str, body: impl ToString) -> Self {
        Self {
            action: format!("urn:ihe:iti:{action}"),
            id: uuid(),
            headers: String::new(),
            body: body.to_string(),
        }
    }

    pub fn header(mut self, block: &str) -> Self {
        self.headers += block;
        self
    }

    pub fn edit(self, from: &str, to: &str) -> Self {
        assert!(self.body.contains(from), "{from} is not in {}", self.body);
        Self {
            body: self.body.replace(from, to),
            ..self
        }
    }

    /// Makes it Deferred-Capable. Its results will name its MessageID.
    pub fn deferred(mut self, endpoint: &str) -> Self {
        self.body = self.body.replace(
            "<query:AdhocQueryRequest",
            &format!("<query:AdhocQueryRequest id='{}'", self.id),
        );
        self.header(&format!(
            "<xds:DeferredResponseEndpoint s:mustUnderstand='true'>{endpoint}</xds:DeferredResponseEndpoint>"
        ))
    }

    pub fn reply_to(self, address: &str) -> Self {
        self.header(&format!(
            "<a:ReplyTo><a:Address>{address}</a:Address></a:ReplyTo>"
        ))
    }

    pub fn relates_to(self, id: &str) -> Self {
        self.header(&format!("<a:RelatesTo>{id}</a:RelatesTo>"))
    }

    /// ITI-38 for ITI-18, and ITI-39 for ITI-43.
    pub fn cross_gateway(self) -> Self {
        Self {
            action: self
                .action
                .replace("RegistryStoredQuery", "CrossGatewayQuery")
                .replace("RetrieveDocumentSet", "CrossGatewayRetrieve"),
            ..self
        }
    }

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

pub fn slot(name: &str, value: &str) -> String {
    format!("<Slot name='{name}'><ValueList><Value>{value}</Value></ValueList></Slot>")
}

pub fn query(id: &str, home: Option<u8>, slots: &[(&str, &str)]) -> Message {
    let home = home
        .map(|n| format!(" home='{}'", self::home(n)))
        .unwrap_or_default();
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

pub fn find_with(more: &[(&str, &str)]) -> Message {
    let (patient, status) = (format!("'{PATIENT}'"), format!("('{APPROVED}')"));
    query(
        FIND_DOCUMENTS,
        None,
        &[
            &[
                ("$XDSDocumentEntryPatientId", &*patient),
                ("$XDSDocumentEntryStatus", &*status),
            ],
            more,
        ]
        .concat(),
    )
}

pub fn find() -> Message {
    find_with(&[])
}

pub fn get_document(home: Option<u8>, unique_id: &str) -> Message {
    query(
        GET_DOCUMENTS,
        home,
        &[("$XDSDocumentEntryUniqueId", &format!("('{unique_id}')"))],
    )
}

fn document_ids(n: u8, unique_id: &str) -> String {
    format!(
        "<xds:HomeCommunityId>{}</xds:HomeCommunityId><xds:RepositoryUniqueId>2.999.{n}.1</xds:RepositoryUniqueId>\
         <xds:DocumentUniqueId>{unique_id}</xds:DocumentUniqueId>",
        home(n)
    )
}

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

/// A query, and a retrieve of these documents: for what both must do alike.
pub fn both(documents: &[(u8, &str)]) -> [Message; 2] {
    [find(), retrieve(documents)]
}

/// What community `n` answers, as a response or as Deferred Results.
#[derive(Clone, Default)]
pub struct Says {
    n: u8,
    ids: Vec<String>,
    slots: String,
    errors: String,
    status: &'static str,
}

pub fn says(n: u8, ids: &[&str]) -> Says {
    Says {
        n,
        ids: ids.iter().map(ToString::to_string).collect(),
        status: "Success",
        ..Says::default()
    }
}

impl Says {
    pub fn ids(self) -> Vec<String> {
        self.ids
    }

    pub fn more(mut self, reason: &str) -> Self {
        self.slots += &slot("DeferredProcessingRequired", reason);
        self
    }

    pub fn by(mut self, estimate: &str) -> Self {
        self.slots += &slot("DeferredProcessingEstimatedCompletion", estimate);
        self
    }

    pub fn error(mut self, code: &str, location: &str) -> Self {
        self.errors += &format!(
            "<rs:RegistryError errorCode='{code}' codeContext='it went wrong' location='{location}'/>"
        );
        self.status("Failure")
    }

    pub fn status(self, status: &'static str) -> Self {
        Self { status, ..self }
    }

    fn head(&self, element: &str, request_id: &str, rest: &str) -> String {
        let list = |name: &str, items: &str| {
            if items.is_empty() {
                String::new()
            } else {
                format!("<rs:{name}>{items}</rs:{name}>")
            }
        };
        let (slots, errors, status) = (
            list("ResponseSlotList", &self.slots),
            list("RegistryErrorList", &self.errors),
            self.status,
        );
        format!(
            "<{element} status='urn:oasis:names:tc:ebxml-regrep:ResponseStatusType:{status}'{request_id}>{slots}{errors}{rest}</{element}>"
        )
    }

    fn body(&self, request: &Soap, request_id: &str) -> (&'static str, String) {
        if request.action().ends_with("Query") {
            let entries: String = self
                .ids
                .iter()
                .map(|id| {
                    entry(id).replace(
                        "<ExtrinsicObject",
                        &format!("<ExtrinsicObject home='{}'", home(self.n)),
                    )
                })
                .collect();
            return (
                "Query",
                self.head(
                    "query:AdhocQueryResponse",
                    request_id,
                    &format!("<RegistryObjectList>{entries}</RegistryObjectList>"),
                ),
            );
        }
        let document = |id: &String| {
            let (ids, content) = (document_ids(self.n, id), STANDARD.encode(content(id)));
            format!(
                "<xds:DocumentResponse>{ids}<xds:mimeType>text/plain</xds:mimeType><xds:Document>{content}</xds:Document></xds:DocumentResponse>"
            )
        };
        let (head, documents) = (
            self.head("rs:RegistryResponse", request_id, ""),
            self.ids.iter().map(document).collect::<String>(),
        );
        (
            "Retrieve",
            format!(
                "<xds:RetrieveDocumentSetResponse>{head}{documents}</xds:RetrieveDocumentSetResponse>"
            ),
        )
    }

    pub fn response(&self, request: &Soap) -> Message {
        Message {
            action: request.action() + "Response",
            ..Message::new("", self.body(request, "").1)
        }
        .relates_to(&request.message_id())
    }

    pub fn results(&self, request: &Soap) -> Message {
        let (kind, body) = self.body(
            request,
            &format!(" requestId='{}'", request.correlation_id()),
        );
        Message::new(&format!("2019:CrossGateway{kind}DeferredResults"), body)
    }

    /// A plain RegistryResponse, such as an acknowledgement.
    pub fn acknowledgement(&self, request: &Soap) -> Message {
        let message = Message::new("", self.head("rs:RegistryResponse", "", ""));
        Message {
            action: request.action() + "Acknowledgement",
            ..message
        }
        .relates_to(&request.message_id())
    }
}

pub fn fault(code: &str, reason: &str) -> Message {
    let body = format!(
        "<s:Fault><s:Code><s:Value>s:{code}</s:Value></s:Code><s:Reason><s:Text xml:lang='en'>{reason}</s:Text></s:Reason></s:Fault>"
    );
    Message::new("fault", body)
}
