//! A Document Consumer, Document Source and Update Initiator, for the demo and the command line.

mod inbox;

use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use chrono::Utc;
use deferred_store::Side;
pub use inbox::Inbox;
use soap::xml::Writer;
use soap::{Assertions, Attachment, Attachments, Content, Message};
use url::Url;
use xds::rim::{self, RegistryObject};
use xds::transaction::{ITI_41, ITI_92};
use xds::{
    AdhocQueryRequest, Answer, Dtm, ProvideAndRegister, RegistryResponse, Request, Response, Slot,
    StoredQuery, Transaction, quote,
};

use crate::text::one_line;
use crate::transport::addresses::request_transaction;
use crate::transport::outbound::{Endpoint, Failure, Http, attach};

#[derive(Clone)]
pub struct Client {
    http: Http,
    receiver: soap::Receiver,
    pub assertions: Option<Assertions>,
    pub meter: Option<indicatif::ProgressBar>,
    /// Where large documents wait.
    _spool: Arc<tempfile::TempDir>,
}

impl Client {
    pub fn new(http: Http, timeout: Duration) -> std::io::Result<Self> {
        let spool = tempfile::Builder::new().prefix("xca-gateway-").tempdir()?;
        let limits = soap::Limits {
            message: bytesize::GIB,
            document: u64::MAX,
            idle: timeout,
        };
        let receiver = soap::Receiver {
            limits,
            memory: soap::Memory::default(),
            directory: spool.path().into(),
            documents: xds::DOCUMENT_PATHS,
        };
        Ok(Self {
            http,
            receiver,
            assertions: None,
            meter: None,
            _spool: Arc::new(spool),
        })
    }

    pub fn endpoint(&self, url: &Url) -> Endpoint {
        Endpoint {
            url: url.clone(),
            http: self.http.clone(),
            receiver: self.receiver.clone(),
            traceparent: None,
            meter: self.meter.clone(),
        }
    }

    /// ITI-18 or ITI-43, or with `Side::Responding` ITI-38 or ITI-39. With an inbox it is Deferred-Capable.
    pub async fn ask(
        &self,
        url: &Url,
        side: Side,
        mut request: Request,
        inbox: Option<&Inbox>,
    ) -> anyhow::Result<Answer<Attachment>> {
        let endpoint = self.endpoint(url);
        let mut header = endpoint.header(self.assertions.as_ref());
        if let Some(inbox) = inbox {
            header
                .blocks
                .push(xds::deferred_response_endpoint(&inbox.url));
            if let Request::Query(query) = &mut request {
                query.id = Some(header.message_id.clone());
            }
            inbox.expect(&header.message_id, &request, side, url);
        }
        let ask = async {
            let reply = endpoint
                .call(
                    request_transaction(side, request.kind()),
                    header,
                    None,
                    |w, _| request.write(w),
                )
                .await?;
            Ok(read_answer(
                &request,
                Response::read(request.kind(), reply.envelope.body()?)?,
                &reply,
            ))
        };
        ask.await
            .map_err(|failure: Failure| anyhow!("{url} {}", one_line(&failure.to_string())))
    }

    /// ITI-41.
    pub async fn submit(
        &self,
        url: &Url,
        source_id: &str,
        documents: Vec<(RegistryObject, Attachment)>,
    ) -> anyhow::Result<RegistryResponse> {
        let (entries, contents): (Vec<_>, Vec<_>) = documents
            .into_iter()
            .map(|(entry, content)| (entry.clone(), (entry.id, content)))
            .unzip();
        let objects = rim::submission(entries, source_id, &Dtm::at(Utc::now()));
        self.change(url, ITI_41, |w, parts| {
            ProvideAndRegister::write(w, parts, &objects, contents)
        })
        .await
    }

    /// ITI-92, with the latest version of an entry and the changes made to it.
    pub async fn update(
        &self,
        url: &Url,
        source_id: &str,
        mut entry: RegistryObject,
    ) -> anyhow::Result<RegistryResponse> {
        entry.version.get_or_insert(1);
        let objects = rim::submission(vec![entry], source_id, &Dtm::at(Utc::now()));
        self.change(url, ITI_92, |w, _| xds::write_submit_objects(w, &objects))
            .await
    }

    async fn change(
        &self,
        url: &Url,
        transaction: &Transaction,
        body: impl FnOnce(&mut Writer, &mut Attachments),
    ) -> anyhow::Result<RegistryResponse> {
        let endpoint = self.endpoint(url);
        let change = async {
            let reply = endpoint
                .call(
                    transaction,
                    endpoint.header(self.assertions.as_ref()),
                    None,
                    body,
                )
                .await?;
            Ok(RegistryResponse::read(reply.envelope.body()?)?)
        };
        change
            .await
            .map_err(|failure: Failure| anyhow!("{url} {}", one_line(&failure.to_string())))
    }
}

fn read_answer(request: &Request, response: Response<'_>, message: &Message) -> Answer<Attachment> {
    let Answer { results, deferral } = response.for_consumer(request);
    Answer {
        results: attach(results, message, "the server"),
        deferral,
    }
}

/// FindDocuments for a patient's approved entries, stable and on-demand.
pub fn find_documents(patient_id: &str) -> AdhocQueryRequest {
    let slots = vec![
        Slot::new("$XDSDocumentEntryPatientId", [quote(patient_id)]),
        Slot::list("$XDSDocumentEntryStatus", [rim::APPROVED]),
        Slot::list(
            "$XDSDocumentEntryType",
            [rim::entry::STABLE, rim::entry::ON_DEMAND],
        ),
    ];
    AdhocQueryRequest::new(StoredQuery::FindDocuments, slots)
}

/// The DocumentEntries among a query's results.
pub fn entries<C>(results: &xds::Results<C>) -> Vec<RegistryObject> {
    let read = |xml: &soap::xml::Fragment| RegistryObject::salvage(xml.parse().ok()?.root());
    results
        .objects
        .iter()
        .filter_map(read)
        .filter(RegistryObject::is_entry)
        .collect()
}

pub fn in_memory(text: &str) -> Attachment {
    Attachment::Held(Content::in_memory(text.to_owned()))
}
