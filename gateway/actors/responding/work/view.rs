//! A work item as staff see it.

use std::collections::BTreeSet;
use std::time::Duration;

use deferred_store::{Exchange, ExchangeId, Policy, Timestamp};
use serde::{Deserialize, Serialize};
use xds::{Kind, User};

use super::offer::{Freshness, Offer, Row, RowState, Source};
use super::{Error, OpenItem};
use crate::actors::summary::Entry;
use crate::audit::Access;
use crate::state::Gateway;

/// How long a page waits for the backend.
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
    /// The patient whom the query names, or else the one whom every document is known to concern.
    pub patient: Option<String>,
    /// Whether the request itself names `patient`.
    pub by_patient: bool,
    /// The patients whom its documents and packages name.
    pub patients: BTreeSet<String>,
    pub opened: Timestamp,
    pub deadline: Timestamp,
    /// What the requester was last told.
    pub reason: Option<String>,
    pub estimate: Option<xds::Dtm>,
    /// False if `documents` could not be listed, and so says nothing about what there is.
    pub listed: bool,
    pub documents: Vec<Document>,
    /// How many submission sets, folders and associations go along if everything is released.
    pub other_objects: usize,
    /// The submission sets and folders among those.
    pub packages: Vec<Entry>,
    /// Names those objects as they are shown here.
    pub others_id: String,
    /// What the backend said besides, or why it could not be asked.
    pub problems: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Document {
    #[serde(flatten)]
    pub entry: Entry,
    /// Names it as it is shown here. A release by this name fails if it has changed since.
    pub row: String,
    pub released: bool,
    /// False for a requested document that the backend does not have yet, and for one that is withdrawn.
    pub available: bool,
    /// It has been deprecated, updated or removed since the item opened.
    pub withdrawn: bool,
    /// It is a scan that only this item holds.
    pub scan: bool,
}

impl Item {
    pub fn asker(&self) -> &str {
        self.partner_name
            .as_deref()
            .or(self.partner.as_deref())
            .unwrap_or("an unidentified partner")
    }

    /// Whom it concerns, if that is not just `patient`.
    pub fn patients_in_words(&self) -> String {
        let has_unknown = self
            .documents
            .iter()
            .any(|document| document.entry.patient.is_none());
        match (self.patients.len(), has_unknown) {
            (0, _) => "not known".to_owned(),
            (count, false) => format!("{count} different patients"),
            (_, true) => "not known for every document".to_owned(),
        }
    }

    /// What the audit trail records when someone sees it.
    pub fn access(&self) -> Access {
        let patient = self.patient.as_deref();
        let entries = self.documents.iter().map(|document| &document.entry);
        Access::new(&format!("Viewed the work item {}", self.id), patient)
            .with(entries)
            .with(&self.packages)
    }
}

impl From<Row> for Document {
    fn from(row: Row) -> Self {
        Self {
            released: matches!(row.state, RowState::Sent),
            available: matches!(row.state, RowState::Sent | RowState::Ready(_)),
            withdrawn: matches!(row.state, RowState::Withdrawn),
            scan: matches!(row.source(), Some(Source::Scan(_))),
            row: row.id,
            entry: row.entry,
        }
    }
}

/// The item as a release would find it now.
pub async fn view(gateway: &Gateway, exchange: &Exchange) -> Result<Item, Error> {
    let item = OpenItem::of(exchange)?;
    let cause = match current_offer(gateway, item).await {
        Ok(offer) => return Ok(describe(gateway, item, Ok(offer))),
        Err(cause) => cause,
    };
    // Under review nothing can go that the item does not hold, and a release asks the backend again.
    if item.work.policy == Policy::Review
        && let Ok(mut offer) = Offer::of(gateway, item, Freshness::AsOpened).await
        && (item.is_query() || offer.problems.is_empty())
    {
        offer.problems.push(format!(
            "This list is as it was when the request arrived. {cause}"
        ));
        return Ok(describe(gateway, item, Ok(offer)));
    }
    Ok(describe(gateway, item, Err(cause)))
}

/// The item for a list, which spares the backend a query for each one under review.
pub async fn view_in_list(gateway: &Gateway, exchange: &Exchange) -> Result<Item, Error> {
    let item = OpenItem::of(exchange)?;
    if item.work.policy == Policy::Review && item.is_query() {
        let offer = Offer::of(gateway, item, Freshness::AsOpened).await;
        return Ok(describe(
            gateway,
            item,
            offer.map_err(|error| error.to_string()),
        ));
    }
    view(gateway, exchange).await
}

/// The item's offer, or why it cannot be had in time.
pub(super) async fn current_offer(gateway: &Gateway, item: OpenItem<'_>) -> Result<Offer, String> {
    match tokio::time::timeout(PATIENCE, Offer::of(gateway, item, Freshness::Current)).await {
        Ok(Ok(offer)) => Ok(offer),
        Ok(Err(Error::Backend(cause))) => Err(cause),
        Ok(Err(error)) => Err(error.to_string()),
        Err(_) => Err("The backend is too slow to show what it holds".to_owned()),
    }
}

fn describe(gateway: &Gateway, item: OpenItem<'_>, offer: Result<Offer, String>) -> Item {
    let exchange = item.exchange;
    let listed = offer.is_ok();
    let offer = offer.unwrap_or_else(|cause| Offer {
        problems: vec![cause],
        ..Offer::default()
    });
    let packages = offer.packages();
    let others_id = offer.others_id();
    let mut problems = offer.problems;
    for error in offer.errors.iter().chain(&offer.warnings) {
        problems.push(format!("{}: {}", error.code, error.context));
    }
    let documents: Vec<Document> = offer.rows.into_iter().map(Document::from).collect();
    let entries = documents
        .iter()
        .map(|document| &document.entry)
        .chain(&packages);
    let patients: BTreeSet<_> = entries.map(|entry| entry.patient.clone()).collect();
    let common_patient = patients
        .first()
        .filter(|_| patients.len() == 1)
        .cloned()
        .flatten();
    let partner = exchange.requester.caller.clone();
    let user = exchange.subject.user.as_ref();
    let deferral = item.leg.deferral();
    Item {
        id: exchange.id,
        policy: item.work.policy,
        kind: if item.is_query() {
            Kind::Query
        } else {
            Kind::Retrieve
        },
        partner_name: gateway
            .config
            .partner(partner.as_deref())
            .map(|partner| partner.peer.name.clone()),
        partner,
        user: user.map(name_of),
        verified: user.is_some_and(User::is_verified),
        purpose: user.and_then(purpose_of),
        patient: exchange.subject.patient.clone().or(common_patient),
        by_patient: exchange.subject.patient.is_some(),
        patients: patients.into_iter().flatten().collect(),
        opened: exchange.opened,
        deadline: exchange.expires,
        reason: deferral.and_then(|deferral| deferral.reasons.first().cloned()),
        estimate: deferral.and_then(|deferral| deferral.estimate.clone()),
        listed,
        documents,
        other_objects: offer
            .others
            .iter()
            .filter(|object| !object.is_reference)
            .count(),
        packages,
        others_id,
        problems,
    }
}

fn name_of(user: &User) -> String {
    let name = user.name.as_ref().unwrap_or(&user.id);
    match &user.organization {
        Some(organization) => format!("{name}, {organization}"),
        None => name.clone(),
    }
}

fn purpose_of(user: &User) -> Option<String> {
    let code = user.purposes.first()?;
    if code.display == code.code {
        return Some(code.code.clone());
    }
    Some(format!("{} ({})", code.display, code.code))
}
