//! A work item as staff see it.

use std::collections::BTreeSet;

use deferred_store::{Exchange, ExchangeId, Policy, Timestamp};
use serde::{Deserialize, Serialize};
use xds::{Kind, User};

use super::error::Error;
use super::offer::{self, Freshness, Offer, Row, RowState};
use super::open_item::OpenItem;
use crate::actors::summary::Entry;
use crate::audit::Access;
use crate::state::Gateway;

#[derive(Serialize, Deserialize, utoipa::ToSchema)]
#[schema(as = WorkItem, description = "A request that waits for staff.")]
pub struct Item {
    #[schema(value_type = uuid::Uuid)]
    pub id: ExchangeId,
    #[schema(value_type = String)]
    pub policy: Policy,
    #[schema(value_type = String)]
    pub kind: Kind,
    /// The homeCommunityId of who asks. Unknown without TLS.
    #[schema(required)]
    pub partner: Option<String>,
    #[schema(required)]
    pub partner_name: Option<String>,
    #[schema(required)]
    pub user: Option<String>,
    /// Whether the user and the purpose come from an assertion that this gateway verified.
    pub verified: bool,
    #[schema(required)]
    pub purpose: Option<String>,
    /// The patient whom the query names, or else the one whom every document is known to concern.
    #[schema(required)]
    pub patient: Option<String>,
    /// Whether the request itself names `patient`.
    pub by_patient: bool,
    /// The patients whom its documents and packages name.
    pub patients: BTreeSet<String>,
    #[schema(value_type = chrono::DateTime<chrono::Utc>)]
    pub opened: Timestamp,
    #[schema(value_type = chrono::DateTime<chrono::Utc>)]
    pub deadline: Timestamp,
    /// What the requester was last told.
    #[schema(required)]
    pub reason: Option<String>,
    /// When the answer is expected, as an HL7 DTM in UTC such as 20270131.
    #[schema(required, value_type = Option<String>)]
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

#[derive(Serialize, Deserialize, utoipa::ToSchema)]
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
    /// Names the partner that made the request.
    pub fn asker(&self) -> &str {
        self.partner_name
            .as_deref()
            .or(self.partner.as_deref())
            .unwrap_or("an unidentified partner")
    }

    /// Says in words whom the item concerns, for when that is not just `patient`.
    pub fn patients_in_words(&self) -> String {
        let has_unknown = self
            .documents
            .iter()
            .any(|document| document.entry.patient.is_none());
        if self.patients.is_empty() {
            "not known".to_owned()
        } else if has_unknown {
            "not known for every document".to_owned()
        } else {
            format!("{} different patients", self.patients.len())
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
            released: row.is_sent(),
            available: row.is_sent() || row.is_ready(),
            withdrawn: matches!(row.state, RowState::Withdrawn),
            scan: row.scan().is_some(),
            row: row.id,
            entry: row.entry,
        }
    }
}

/// Describes the item as a release would find it now.
pub async fn view(gateway: &Gateway, exchange: &Exchange) -> Result<Item, Error> {
    let item = OpenItem::of(exchange)?;
    let cause = match offer::build_in_time(gateway, item).await {
        Ok(offer) => return Ok(describe(gateway, item, Ok(offer))),
        Err(cause) => cause,
    };
    // The stored list is safe to show under review: nothing else can be released, and a release asks the backend again.
    if item.work.policy == Policy::Review
        && let Ok(mut offer) = offer::build(gateway, item, Freshness::AsOpened).await
        && (item.is_query() || offer.problems.is_empty())
    {
        offer.problems.push(format!(
            "This list is as it was when the request arrived. {cause}"
        ));
        return Ok(describe(gateway, item, Ok(offer)));
    }
    Ok(describe(gateway, item, Err(cause)))
}

/// Describes the item for a list. A query under review is shown as stored, to spare the backend a query for each item.
pub async fn view_in_list(gateway: &Gateway, exchange: &Exchange) -> Result<Item, Error> {
    let item = OpenItem::of(exchange)?;
    if item.work.policy == Policy::Review && item.is_query() {
        let offer = offer::build(gateway, item, Freshness::AsOpened).await;
        let offer = offer.map_err(|error| error.to_string());
        return Ok(describe(gateway, item, offer));
    }
    view(gateway, exchange).await
}

/// Describes the item with its offer, or with the reason why it has none.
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
    let other_objects = offer
        .others
        .iter()
        .filter(|object| !object.is_reference)
        .count();
    let documents: Vec<Document> = offer.rows.into_iter().map(Document::from).collect();
    let patients = patients_of(&documents, &packages);
    let kind = if item.is_query() {
        Kind::Query
    } else {
        Kind::Retrieve
    };
    let partner = exchange.requester.caller.clone();
    let partner_name = gateway
        .config
        .partner(partner.as_deref())
        .map(|partner| partner.peer.name.clone());
    let user = exchange.subject.user.as_ref();
    let deferral = item.leg.deferral();
    Item {
        id: exchange.id,
        policy: item.work.policy,
        kind,
        partner_name,
        partner,
        user: user.map(name_of),
        verified: user.is_some_and(User::is_verified),
        purpose: user.and_then(purpose_of),
        patient: exchange
            .subject
            .patient
            .clone()
            .or_else(|| common_patient(&patients)),
        by_patient: exchange.subject.patient.is_some(),
        patients: patients.into_iter().flatten().collect(),
        opened: exchange.opened,
        deadline: exchange.expires,
        reason: deferral.and_then(|deferral| deferral.reasons.first().cloned()),
        estimate: deferral.and_then(|deferral| deferral.estimate.clone()),
        listed,
        documents,
        other_objects,
        packages,
        others_id,
        problems,
    }
}

/// The patients whom the documents and packages name. It includes `None` if any of them names nobody.
fn patients_of(documents: &[Document], packages: &[Entry]) -> BTreeSet<Option<String>> {
    let entries = documents.iter().map(|document| &document.entry);
    entries
        .chain(packages)
        .map(|entry| entry.patient.clone())
        .collect()
}

/// The one patient whom every document and package is known to concern.
fn common_patient(patients: &BTreeSet<Option<String>>) -> Option<String> {
    if patients.len() != 1 {
        return None;
    }
    patients.first()?.clone()
}

/// The user's name or id, with the organization if there is one.
fn name_of(user: &User) -> String {
    let name = user.name.as_ref().unwrap_or(&user.id);
    match &user.organization {
        Some(organization) => format!("{name}, {organization}"),
        None => name.clone(),
    }
}

/// The user's first purpose of use, with its display name if that differs from the code.
fn purpose_of(user: &User) -> Option<String> {
    let code = user.purposes.first()?;
    if code.display == code.code {
        return Some(code.code.clone());
    }
    Some(format!("{} ({})", code.display, code.code))
}
