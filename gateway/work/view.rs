//! A work item as staff see it.

use std::time::Duration;

use deferred_store::{Exchange, ExchangeId, Policy, Timestamp};
use serde::{Deserialize, Serialize};
use xds::{AdhocQueryRequest, DocumentRequest, Kind, Request, Slot, StoredQuery};

use super::{Object, candidates, read};
use crate::gateway::Gateway;
use crate::summary::Entry;

/// How long a page waits for a backend that it only needs for titles.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Serialize, Deserialize)]
pub struct Item {
    pub id: ExchangeId,
    pub policy: Policy,
    pub kind: Kind,
    /// The homeCommunityId of who asks. Unknown without TLS.
    pub partner: Option<String>,
    pub partner_name: Option<String>,
    pub user: Option<String>,
    /// Whether the user and the purpose come from an assertion that this gateway verified.
    pub verified: bool,
    pub purpose: Option<String>,
    pub patient: Option<String>,
    pub opened: Timestamp,
    pub deadline: Timestamp,
    /// What the requester was last told.
    pub reason: Option<String>,
    pub estimate: Option<xds::Dtm>,
    pub documents: Vec<Document>,
    /// How many submission sets, folders and associations go along if everything is released.
    pub other_objects: usize,
    /// What the backend said besides, or why it could not be asked.
    pub problems: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Document {
    #[serde(flatten)]
    pub entry: Entry,
    pub released: bool,
    /// False for a requested document that the backend does not have yet.
    pub available: bool,
}

impl Item {
    pub fn asker(&self) -> &str {
        self.partner_name.as_deref().or(self.partner.as_deref()).unwrap_or("an unidentified partner")
    }
}

/// `None` unless the exchange waits for staff.
pub async fn view(gateway: &Gateway, exchange: &Exchange) -> Option<Item> {
    let (index, work) = exchange.work()?;
    let leg = &exchange.legs()[index];
    let (candidates, problems) =
        match tokio::time::timeout(PATIENCE, candidates(gateway, exchange, leg, work)).await {
            Ok(Ok(candidates)) => (
                candidates.clone(),
                candidates.errors.into_iter().map(|e| format!("{}: {}", e.code, e.context)).collect(),
            ),
            Ok(Err(error)) => (Default::default(), vec![error.to_string()]),
            Err(_) => (Default::default(), vec!["The backend is too slow to show what it holds".to_owned()]),
        };
    let objects = read(&candidates.objects);
    let document = |entry: Entry, available| Document {
        released: work.released.contains(&entry.unique_id),
        entry,
        available,
    };
    let mut documents: Vec<_> =
        objects.iter().filter_map(Object::entry).map(|entry| document(entry.into(), true)).collect();
    let described = describe(gateway, exchange, &leg.documents).await;
    for item in &leg.documents {
        let entry = described
            .iter()
            .filter_map(Object::entry)
            .rfind(|entry| entry.unique_id() == Some(&item.document));
        let entry = entry.map_or_else(
            || Entry {
                unique_id: item.document.clone(),
                repository: item.repository.clone(),
                ..Entry::default()
            },
            Entry::from,
        );
        documents.push(document(
            entry,
            work.released.contains(&item.document)
                || candidates.documents.iter().any(|found| found.id == *item),
        ));
    }
    let (partner, user) = (exchange.requester.caller.clone(), exchange.subject.user.as_ref());
    Some(Item {
        id: exchange.id,
        policy: work.policy,
        kind: exchange.kind()?,
        partner_name: gateway.config.partner(partner.as_deref()).map(|partner| partner.peer.name.clone()),
        partner,
        user: user.map(|user| {
            [user.name.as_ref().or(Some(&user.id)), user.organization.as_ref()]
                .into_iter()
                .flatten()
                .cloned()
                .collect::<Vec<_>>()
                .join(", ")
        }),
        verified: user.is_some_and(xds::User::is_verified),
        purpose: user.and_then(|user| user.purposes.first()).map(|code| {
            if code.display == code.code {
                code.code.clone()
            } else {
                format!("{} ({})", code.display, code.code)
            }
        }),
        patient: exchange
            .subject
            .patient
            .clone()
            .or_else(|| documents.iter().find_map(|document| document.entry.patient.clone())),
        opened: exchange.opened,
        deadline: exchange.expires,
        reason: leg.deferral().and_then(|deferral| deferral.reasons.first().cloned()),
        estimate: leg.deferral().and_then(|deferral| deferral.estimate.clone()),
        other_objects: objects
            .iter()
            .filter(|object| object.entry().is_none() && !object.is_reference)
            .count(),
        documents,
        problems,
    })
}

/// The entries of requested documents, as far as the registry knows them.
async fn describe(gateway: &Gateway, exchange: &Exchange, items: &[DocumentRequest]) -> Vec<Object> {
    if items.is_empty() {
        return Vec::new();
    }
    let ids = Slot::list("$XDSDocumentEntryUniqueId", items.iter().map(|item| &item.document));
    let request = Request::from(AdhocQueryRequest::new(StoredQuery::GetDocuments, vec![ids]));
    let fetched =
        tokio::time::timeout(PATIENCE, crate::backend::ask(gateway, exchange, request, false)).await;
    fetched.map(|fetched| read(&fetched.results.objects)).unwrap_or_default()
}
