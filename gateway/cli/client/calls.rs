//! Sends queries, retrieves, submissions and updates, and reads their responses.

use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use chrono::Utc;
use deferred_store::Side;
use soap::xml::Writer;
use soap::{Assertions, Attachment, Attachments, Header, Message};
use url::Url;
use xds::rim::{self, RegistryObject};
use xds::transaction::{ITI_41, ITI_92};
use xds::{Answer, Dtm, ProvideAndRegister, RegistryResponse, Request, Response, Transaction};

use crate::text::one_line;
use crate::transport::addresses::request_transaction;
use crate::transport::outbound::{Endpoint, Failure, Http, attach};

/// A client of any XDS or XCA endpoint.
#[derive(Clone)]
pub struct Client {
    http: Http,
    /// Reads the messages that arrive, both responses and Deferred Results.
    pub(super) receiver: soap::Receiver,
    /// The user's SAML assertions, which every request carries.
    pub assertions: Option<Assertions>,
    /// The bar that shows the progress of large transfers.
    pub progress_bar: Option<indicatif::ProgressBar>,
    /// The directory in which large documents wait. It is deleted with the last clone of the client.
    _spool: Arc<tempfile::TempDir>,
}

impl Client {
    /// Creates a client that gives up on a peer that has been silent for `timeout`.
    pub fn new(http: Http, timeout: Duration) -> std::io::Result<Self> {
        let spool = tempfile::Builder::new().prefix("xca-gateway-").tempdir()?;
        let limits = soap::Limits {
            message: bytesize::GIB,
            document: u64::MAX,
            idle: timeout,
        };
        let receiver = soap::Receiver {
            limits,
            memory: soap::MemoryBudget::default(),
            directory: spool.path().into(),
            documents: xds::DOCUMENT_PATHS,
        };
        Ok(Self {
            http,
            receiver,
            assertions: None,
            progress_bar: None,
            _spool: Arc::new(spool),
        })
    }

    /// Returns an endpoint that calls `url` with this client's connections and limits.
    pub fn endpoint(&self, url: &Url) -> Endpoint {
        Endpoint {
            url: url.clone(),
            http: self.http.clone(),
            receiver: self.receiver.clone(),
            traceparent: None,
            meter: self.progress_bar.clone(),
        }
    }

    /// Sends a query or a retrieve, and returns the answer.
    ///
    /// The transaction is ITI-18 or ITI-43 for `Side::Initiating`, and ITI-38 or ITI-39 for `Side::Responding`.
    pub async fn request(
        &self,
        url: &Url,
        side: Side,
        request: &Request,
    ) -> anyhow::Result<Answer<Attachment>> {
        self.request_with_header(url, side, request, self.header(url))
            .await
    }

    /// Builds the SOAP header of a request to `url`, with a new MessageID and the user's assertions.
    pub fn header(&self, url: &Url) -> Header {
        self.endpoint(url).header(self.assertions.as_ref())
    }

    /// Does what [`Self::request`] does, with a header that the caller has prepared.
    pub(super) async fn request_with_header(
        &self,
        url: &Url,
        side: Side,
        request: &Request,
        header: Header,
    ) -> anyhow::Result<Answer<Attachment>> {
        let transaction = request_transaction(side, request.kind());
        let reply = self
            .endpoint(url)
            .call(transaction, header, None, |writer, _| request.write(writer))
            .await;
        reply
            .and_then(|reply| read_answer(request, &reply))
            .map_err(|failure| call_error(url, &failure))
    }

    /// Submits new documents, each with its entry (Provide and Register, ITI-41).
    pub async fn submit(
        &self,
        url: &Url,
        source_id: &str,
        documents: Vec<(RegistryObject, Attachment)>,
    ) -> anyhow::Result<RegistryResponse> {
        let mut entries = Vec::new();
        let mut contents = Vec::new();
        for (entry, content) in documents {
            contents.push((entry.id.clone(), content));
            entries.push(entry);
        }
        let objects = rim::submission(entries, source_id, &Dtm::at(Utc::now()));
        self.send_change(url, ITI_41, |writer, attachments| {
            ProvideAndRegister::write(writer, attachments, &objects, contents)
        })
        .await
    }

    /// Sends a Restricted Metadata Update (ITI-92). `entry` is the latest version, with the changes made to it.
    pub async fn update(
        &self,
        url: &Url,
        source_id: &str,
        mut entry: RegistryObject,
    ) -> anyhow::Result<RegistryResponse> {
        entry.version.get_or_insert(1);
        let objects = rim::submission(vec![entry], source_id, &Dtm::at(Utc::now()));
        self.send_change(url, ITI_92, |writer, _| {
            xds::write_submit_objects(writer, &objects)
        })
        .await
    }

    /// Sends a request that changes a registry, and returns its RegistryResponse.
    async fn send_change(
        &self,
        url: &Url,
        transaction: &Transaction,
        write_body: impl FnOnce(&mut Writer, &mut Attachments),
    ) -> anyhow::Result<RegistryResponse> {
        let reply = self
            .endpoint(url)
            .call(transaction, self.header(url), None, write_body)
            .await;
        reply
            .and_then(|reply| Ok(RegistryResponse::read(reply.envelope.body()?)?))
            .map_err(|failure| call_error(url, &failure))
    }
}

fn read_answer(request: &Request, reply: &Message) -> Result<Answer<Attachment>, Failure> {
    let response = Response::read(request.kind(), reply.envelope.body()?)?;
    Ok(answer_with_documents(request, response, reply))
}

/// Turns a response into the answer to `request`, with the documents that came in the same `message`.
pub(super) fn answer_with_documents(
    request: &Request,
    response: Response<'_>,
    message: &Message,
) -> Answer<Attachment> {
    let Answer { results, deferral } = response.for_consumer(request);
    Answer {
        results: attach(results, message, "the server"),
        deferral,
    }
}

/// Describes a failed call as a sentence whose subject is the URL.
fn call_error(url: &Url, failure: &Failure) -> anyhow::Error {
    anyhow!("{url} {}", one_line(&failure.to_string()))
}
