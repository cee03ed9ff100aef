//! What a mock answers to a query or a retrieve.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::messages::document_ids;
use super::{Message, Soap, content, entry, home, slot};

/// What community `n` answers, as a response or as Deferred Results.
#[derive(Clone, Default)]
pub struct MockAnswer {
    n: u8,
    ids: Vec<String>,
    slots: String,
    errors: String,
    status: &'static str,
}

/// A successful answer of community `n`: the entries or documents with these uniqueIds, whichever is asked for.
pub fn says(n: u8, ids: &[&str]) -> MockAnswer {
    MockAnswer {
        n,
        ids: ids.iter().map(ToString::to_string).collect(),
        status: "Success",
        ..MockAnswer::default()
    }
}

impl MockAnswer {
    /// The uniqueIds that it holds.
    pub fn ids(self) -> Vec<String> {
        self.ids
    }

    /// MockAnswer that more results will follow, for this reason.
    pub fn defers(mut self, reason: &str) -> Self {
        self.slots += &slot("DeferredProcessingRequired", reason);
        self
    }

    /// Adds the estimated time of completion, in DTM.
    pub fn estimate(mut self, estimate: &str) -> Self {
        self.slots += &slot("DeferredProcessingEstimatedCompletion", estimate);
        self
    }

    /// Adds an error, and sets the status to Failure.
    pub fn error(mut self, code: &str, location: &str) -> Self {
        self.errors += &format!(
            "<rs:RegistryError errorCode='{code}' codeContext='it went wrong' location='{location}'/>"
        );
        self.status("Failure")
    }

    /// Sets the status, which is given by its last word.
    pub fn status(self, status: &'static str) -> Self {
        Self { status, ..self }
    }

    /// An element of the type RegistryResponse. `attributes` follow its status, and `content` follows its errors.
    fn registry_response(&self, element: &str, attributes: &str, content: &str) -> String {
        let slots = list_unless_empty("ResponseSlotList", &self.slots);
        let errors = list_unless_empty("RegistryErrorList", &self.errors);
        let status = self.status;
        format!(
            "<{element} status='urn:oasis:names:tc:ebxml-regrep:ResponseStatusType:{status}'{attributes}>{slots}{errors}{content}</{element}>"
        )
    }

    /// The body that answers `request`, with these attributes beside its status.
    fn body(&self, request: &Soap, attributes: &str) -> String {
        if is_query(request) {
            self.query_body(attributes)
        } else {
            self.retrieve_body(attributes)
        }
    }

    fn query_body(&self, attributes: &str) -> String {
        let with_home = format!("<ExtrinsicObject home='{}'", home(self.n));
        let entries: String = self
            .ids
            .iter()
            .map(|id| entry(id).replace("<ExtrinsicObject", &with_home))
            .collect();
        let objects = format!("<RegistryObjectList>{entries}</RegistryObjectList>");
        self.registry_response("query:AdhocQueryResponse", attributes, &objects)
    }

    fn retrieve_body(&self, attributes: &str) -> String {
        let mut children = self.registry_response("rs:RegistryResponse", attributes, "");
        for id in &self.ids {
            let ids = document_ids(self.n, id);
            let content = STANDARD.encode(content(id));
            children += &format!(
                "<xds:DocumentResponse>{ids}<xds:mimeType>text/plain</xds:mimeType><xds:Document>{content}</xds:Document></xds:DocumentResponse>"
            );
        }
        format!("<xds:RetrieveDocumentSetResponse>{children}</xds:RetrieveDocumentSetResponse>")
    }

    /// This answer as the response to `request`.
    pub fn response(&self, request: &Soap) -> Message {
        reply(request, "Response", self.body(request, ""))
    }

    /// This answer as Deferred Results for `request`.
    pub fn results(&self, request: &Soap) -> Message {
        let kind = if is_query(request) {
            "Query"
        } else {
            "Retrieve"
        };
        let request_id = format!(" requestId='{}'", request.correlation_id());
        let body = self.body(request, &request_id);
        Message::new(&format!("2019:CrossGateway{kind}DeferredResults"), body)
    }

    /// This answer as a plain RegistryResponse, such as the acknowledgement of Deferred Results.
    pub fn acknowledgement(&self, request: &Soap) -> Message {
        let body = self.registry_response("rs:RegistryResponse", "", "");
        reply(request, "Acknowledgement", body)
    }
}

/// A handler for a mock of community `n` that returns whichever documents it is asked for.
pub fn echo(n: u8) -> impl Fn(&Soap) -> Message {
    move |request| {
        let ids = request.texts("DocumentUniqueId");
        let ids: Vec<_> = ids.iter().map(String::as_str).collect();
        says(n, &ids).response(request)
    }
}

fn is_query(request: &Soap) -> bool {
    request.action().ends_with("Query")
}

/// The reply to `request`, whose action is the request's with this ending.
fn reply(request: &Soap, ending: &str, body: String) -> Message {
    let mut reply = Message::new("", body);
    reply.action = request.action() + ending;
    reply.relates_to(&request.message_id())
}

fn list_unless_empty(name: &str, items: &str) -> String {
    if items.is_empty() {
        return String::new();
    }
    format!("<rs:{name}>{items}</rs:{name}>")
}
