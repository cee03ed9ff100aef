//! Scans that staff make for an archive's work item. A scan stays in its item, where no partner
//! can find it, until it is released.

mod register;

use deferred_store::{Alongside, Exchange, ExchangeId, Policy, Stored};
pub(super) use register::register;
use serde::Deserialize;
use soap::Content;
use xds::rim::{Code, NewEntry, RegistryObject, entry};
use xds::{DocumentRequest, DocumentResponse, Dtm, PatientId, Results};

use super::object::Object;
use super::offer::{Freshness, Offer, RowState};
use super::{Error, OpenItem};
use crate::actors::summary::Entry;
use crate::audit::Action;
use crate::audit::{Access, AdminUser};
use crate::config::{Config, Registry};
use crate::identity::patients::row::{self, BadRow};
use crate::state::Gateway;

/// How many scans may wait in one work item.
const MAX_SCANS: usize = 200;

/// What staff say about a scan. Its other codes come from `[scans]`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scan {
    pub title: String,
    /// When the original was written.
    pub created: Dtm,
    /// The code of one of `[scans] types`.
    #[serde(rename = "type")]
    pub kind: String,
    /// N, R or V.
    pub confidentiality: Option<String>,
    pub author: Option<String>,
    pub mime_type: String,
    /// For a retrieve: which of the requested documents it is.
    pub unique_id: Option<String>,
    /// Needed unless the query, or the requested document's own entry, names the patient.
    pub patient: Option<String>,
}

/// Why a scan is not taken, found or registered.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("only an archive's work item takes scans")]
    NotAnArchive,
    #[error("no repository takes scans; set `submit` under [backend] to its ITI-41 URL")]
    NoRepository,
    #[error(
        "this work item has the limit of {MAX_SCANS} scans that are not released; release or delete some"
    )]
    TooMany,
    #[error("a scan needs a title, and a file that is not empty")]
    Empty,
    #[error("say which of the requested documents this is")]
    NotRequested,
    #[error("that document is here already, or has been sent")]
    NotMissing,
    #[error("this is not the patient whom the request, or the document's own entry, names")]
    OtherPatient,
    #[error("neither the request nor an entry says whose document this is; give the patient id")]
    NoPatient,
    #[error(transparent)]
    PatientId(#[from] BadRow),
    #[error("the type is not one of those under [scans]")]
    UnknownType,
    #[error("the confidentiality must be N, R or V")]
    UnknownConfidentiality,
    #[error("this work item has no such scan; it may have been released or deleted")]
    Unknown,
    #[error("the scan was not registered: {0}. Nothing was released")]
    NotRegistered(String),
}

/// A scan that waits in its work item.
pub struct StagedScan {
    pub stored: Stored,
    pub entry: RegistryObject,
    /// Under the ids that it was requested by, if it is for a retrieve.
    pub document: DocumentResponse<Content>,
}

impl StagedScan {
    pub(super) async fn load(gateway: &Gateway, stored: &Stored) -> Result<Self, Error> {
        let mut results = gateway.store.load(stored).await?;
        let entry = results
            .objects
            .first()
            .and_then(Object::read)
            .and_then(|object| object.metadata);
        match (entry, results.documents.pop()) {
            (Some(entry), Some(document)) => Ok(Self {
                stored: stored.clone(),
                entry,
                document,
            }),
            _ => Err(disk::Error::Damaged("a scan lacks its entry or its file".to_owned()).into()),
        }
    }

    /// The id of its row. Another file with the same description gets another.
    pub(super) fn row_id(&self) -> String {
        xds::fingerprint([&self.entry.id])
    }

    pub(super) fn summary(&self) -> Entry {
        Entry {
            repository: self.document.id.repository.clone(),
            size: Some(self.document.content.digest().size),
            ..Entry::from(&self.entry)
        }
    }
}

/// Adds a scan to a work item, and returns its uniqueId.
pub async fn add(
    gateway: &Gateway,
    id: ExchangeId,
    scan: Scan,
    content: Content,
    by: &AdminUser,
) -> Result<String, Error> {
    let exchange = gateway.store.get(id).await?.ok_or(Error::Gone)?;
    let item = OpenItem::of(&exchange)?;
    check_takes_scans(&gateway.config, item)?;
    if content.digest().size == 0 || scan.title.trim().is_empty() {
        return Err(Refusal::Empty.into());
    }
    let (requested, known_patient) =
        place_in_request(gateway, item, scan.unique_id.as_deref()).await?;
    let patient = patient_of(
        &gateway.config,
        known_patient.as_deref(),
        scan.patient.as_deref(),
    )?;
    let mime_type = scan.mime_type.clone();
    let entry = build_entry(&gateway.config, scan, &patient)?;
    let summary = Entry::from(&entry);
    let unique_id = summary.unique_id.clone();
    let own_ids = DocumentRequest {
        home: None,
        repository: String::new(),
        document: unique_id.clone(),
    };
    let document = DocumentResponse {
        id: requested.unwrap_or(own_ids),
        new_repository: None,
        new_document: None,
        mime_type,
        content,
    };
    let results = Results {
        objects: vec![entry.fragment()],
        documents: vec![document],
        ..Results::default()
    };

    let revision = item.work.revision;
    let keep = async {
        let stored = gateway.store.save(results).await?;
        let alongside = Alongside::saved([&stored]);
        let add = move |exchange: &mut Exchange| exchange.add_scan(revision, stored);
        Ok::<_, Error>(gateway.store.update(id, alongside, add).await?)
    };
    let access = Access::new(
        &format!("{} added a scan to the work item {id}", by.name),
        None,
    )
    .with([&summary]);
    by.perform(&gateway.auditor, Action::Create, access, keep)
        .await?;
    Ok(unique_id)
}

/// Deletes a scan that has not been released, and returns its uniqueId. `name` is that, or its row.
pub async fn delete(
    gateway: &Gateway,
    id: ExchangeId,
    name: &str,
    by: &AdminUser,
) -> Result<String, Error> {
    let exchange = gateway.store.get(id).await?.ok_or(Error::Gone)?;
    let revision = OpenItem::of(&exchange)?.work.revision;
    let scan = find(gateway, &exchange, name).await?;
    let summary = scan.summary();
    let delete = move |exchange: &mut Exchange| exchange.delete_scan(revision, &scan.stored);
    let delete = async {
        Ok::<_, Error>(
            gateway
                .store
                .update(id, Alongside::default(), delete)
                .await?,
        )
    };
    let access = Access::new(
        &format!("{} deleted a scan from the work item {id}", by.name),
        None,
    )
    .with([&summary]);
    by.perform(&gateway.auditor, Action::Delete, access, delete)
        .await?;
    Ok(summary.unique_id)
}

/// The file of a scan that has not been released. `name` is its row or its uniqueId.
pub async fn open(
    gateway: &Gateway,
    id: ExchangeId,
    name: &str,
    by: &AdminUser,
) -> Result<DocumentResponse<Content>, Error> {
    let exchange = gateway.store.get(id).await?.ok_or(Error::Gone)?;
    let scan = find(gateway, &exchange, name).await?;
    let access =
        Access::new(&format!("Opened a scan of the work item {id}"), None).with([&scan.summary()]);
    by.acted_on(&gateway.auditor, Action::Read, vec![access])
        .await?;
    Ok(scan.document)
}

async fn find(gateway: &Gateway, exchange: &Exchange, name: &str) -> Result<StagedScan, Error> {
    OpenItem::of(exchange)?;
    for stored in exchange.scans() {
        let scan = StagedScan::load(gateway, stored).await?;
        if scan.row_id() == name || scan.entry.unique_id() == Some(name) {
            return Ok(scan);
        }
    }
    Err(Refusal::Unknown.into())
}

fn check_takes_scans(config: &Config, item: OpenItem<'_>) -> Result<(), Refusal> {
    if item.work.policy != Policy::Archive {
        return Err(Refusal::NotAnArchive);
    }
    if matches!(
        config.backend.registry,
        Registry::None | Registry::Xds { submit: None, .. }
    ) {
        return Err(Refusal::NoRepository);
    }
    if item.exchange.scans().len() >= MAX_SCANS {
        return Err(Refusal::TooMany);
    }
    Ok(())
}

/// Which requested document a scan is, if the request is a retrieve, and whose it is known to be.
async fn place_in_request(
    gateway: &Gateway,
    item: OpenItem<'_>,
    unique_id: Option<&str>,
) -> Result<(Option<DocumentRequest>, Option<String>), Error> {
    let unique_id = match unique_id {
        None if item.is_query() => return Ok((None, item.exchange.subject.patient.clone())),
        Some(unique_id) if !item.is_query() => unique_id,
        _ => return Err(Refusal::NotRequested.into()),
    };
    let offer = Offer::of(gateway, item, Freshness::Current).await?;
    // A retrieve has one row for each requested document, in their order.
    let mut rows = item
        .leg
        .documents
        .iter()
        .zip(&offer.rows)
        .filter(|(it, _)| it.document == unique_id)
        .peekable();
    rows.peek().ok_or(Refusal::NotRequested)?;
    let (requested, row) = rows
        .find(|(_, row)| matches!(row.state, RowState::Missing))
        .ok_or(Refusal::NotMissing)?;
    Ok((Some(requested.clone()), row.entry.patient.clone()))
}

/// The patient who is `known` from the query or the document's own entry, or else whom staff have `given`.
fn patient_of(
    config: &Config,
    known: Option<&str>,
    given: Option<&str>,
) -> Result<PatientId, Refusal> {
    let known = known.and_then(PatientId::parse_leniently);
    let domain = config
        .patient_domain
        .as_deref()
        .or(known.as_ref().map(|known| known.domain.as_str()));
    let given = given
        .map(|given| row::patient_id("the patient id", given, domain))
        .transpose()?;
    match (known, given) {
        (Some(known), Some(given)) if known != given => Err(Refusal::OtherPatient),
        (known, given) => known.or(given).ok_or(Refusal::NoPatient),
    }
}

fn build_entry(
    config: &Config,
    scan: Scan,
    patient: &PatientId,
) -> Result<RegistryObject, Refusal> {
    let settings = &config.scans;
    let kind = settings
        .types
        .iter()
        .find(|kind| kind.code == scan.kind)
        .ok_or(Refusal::UnknownType)?;
    let confidentiality = Code::confidentiality(scan.confidentiality.as_deref().unwrap_or("N"));
    let mut codes = settings.codes.clone();
    if codes.iter().all(|(scheme, _)| *scheme != entry::CLASS_CODE) {
        codes.push((entry::CLASS_CODE, kind.clone()));
    }
    codes.push((entry::TYPE_CODE, kind.clone()));
    codes.push((
        entry::CONFIDENTIALITY_CODE,
        confidentiality.ok_or(Refusal::UnknownConfidentiality)?,
    ));
    let new = NewEntry {
        patient_id: patient.to_string(),
        unique_id: scan.unique_id,
        title: scan.title,
        mime_type: scan.mime_type,
        created: scan.created,
        language: settings.language.clone(),
        author: scan.author,
        codes,
    };
    Ok(new.build())
}
