//! Decides which communities a consumer's request goes to.

use std::sync::Arc;

use deferred_store::{Leg, Party};
use tokio::sync::Semaphore;
use url::Url;
use xds::ErrorCode::XDSUnknownCommunity;
use xds::{
    AdhocQueryRequest, DocumentRequest, HomeCommunityId, Kind, ParameterError, RegistryError,
    Request,
};

use super::call::{ask_backend, ask_partner};
use crate::actors::errors::missing_home;
use crate::actors::plan::Plan;
use crate::config::{Config, Partner, Registry};

/// How many batches of one retrieve a partner gets at once.
const BATCHES_AT_ONCE: usize = 16;

/// A community that can be asked.
#[derive(Clone, Copy)]
enum Community<'a> {
    Ours,
    /// A partner, with the URL that takes this kind of request.
    Partner(&'a Arc<Partner>, &'a Url),
}

impl PartialEq for Community<'_> {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Ours, Self::Ours) => true,
            (Self::Partner(one, _), Self::Partner(other, _)) => one.id == other.id,
            _ => false,
        }
    }
}

/// Gives a request one leg for each community that it goes to, or for each batch of a retrieve.
pub fn plan(config: &Config, request: &Request) -> Plan {
    match request {
        Request::Query(query) => plan_query(config, query).unwrap_or_else(Plan::refuse),
        Request::Retrieve(items) => plan_retrieve(config, items),
    }
}

/// Sends a query to the communities that it names. One by patient that names none goes to all (3.18.4.1.3).
fn plan_query(config: &Config, query: &AdhocQueryRequest) -> Result<Plan, ParameterError> {
    let is_by_patient = query.patient()?.is_some();
    let named = match (&query.home, query.target_communities()?) {
        (Some(home), Some(listed)) if is_by_patient && !listed.contains(home) => Some(Vec::new()),
        (Some(home), _) => Some(vec![home.clone()]),
        (None, listed) if is_by_patient => listed,
        (None, _) => return Ok(refuse_without_home(query)),
    };
    let mut plan = Plan {
        names_communities: named.is_some(),
        ..Plan::default()
    };
    let mut asked = Vec::new();
    for home in named.unwrap_or_else(|| all_communities(config)) {
        match route(config, &home, Kind::Query) {
            Ok(community) if asked.contains(&community) => {}
            Ok(community) => {
                asked.push(community);
                add_leg(&mut plan, config, community, query.clone().into(), None);
            }
            Err(cause) if plan.names_communities => {
                plan.errors
                    .push(RegistryError::new(XDSUnknownCommunity, cause).at(home));
            }
            Err(_) => {}
        }
    }
    // An empty Success would read as "no documents".
    if plan.legs.is_empty() && plan.errors.is_empty() {
        let cause = "there is no community to send this query to";
        plan.errors
            .push(RegistryError::new(XDSUnknownCommunity, cause));
    }
    Ok(plan)
}

/// Refuses a query that has neither a patient nor a community. It may also be one that we do not know.
fn refuse_without_home(query: &AdhocQueryRequest) -> Plan {
    let mut plan = Plan::refuse(missing_home());
    if query.stored_query().is_none() {
        plan.errors
            .push(ParameterError::UnknownQuery(query.query_id.clone()).into());
    }
    plan
}

fn all_communities(config: &Config) -> Vec<HomeCommunityId> {
    let mut homes = vec![config.home.clone()];
    for partner in &config.partners {
        homes.push(partner.id.clone());
    }
    homes
}

/// Asks for each document at the community that it names (3.43.4.1.3).
fn plan_retrieve(config: &Config, items: &[DocumentRequest]) -> Plan {
    let mut plan = Plan::default();
    let mut groups = Vec::<(Community<'_>, Vec<DocumentRequest>)>::new();
    for item in items {
        let Some(home) = &item.home else {
            plan.errors.push(item.missing_home());
            continue;
        };
        match route(config, home, Kind::Retrieve) {
            Ok(community) => match groups.iter_mut().find(|(other, _)| *other == community) {
                Some((_, group)) => group.push(item.clone()),
                None => groups.push((community, vec![item.clone()])),
            },
            Err(cause) => plan.errors.push(item.error(XDSUnknownCommunity, cause)),
        }
    }
    for (community, items) in groups {
        let batch_size = match community {
            Community::Ours => usize::MAX,
            Community::Partner(partner, _) => partner.retrieve_batch,
        };
        let batch_limit = Arc::new(Semaphore::new(BATCHES_AT_ONCE));
        for batch in items.chunks(batch_size) {
            let request = Request::Retrieve(batch.to_vec());
            add_leg(
                &mut plan,
                config,
                community,
                request,
                Some(batch_limit.clone()),
            );
        }
    }
    plan
}

/// Finds who takes this kind of request for a home, or says why nobody does.
fn route<'a>(
    config: &'a Config,
    home: &HomeCommunityId,
    kind: Kind,
) -> Result<Community<'a>, String> {
    if *home == config.home {
        if matches!(config.backend.registry, Registry::None) {
            return Err(format!("{} holds no documents of its own", config.label()));
        }
        return Ok(Community::Ours);
    }
    let Some(partner) = config.partner_serving(home) else {
        return Err(format!("the community {home} is not known to this gateway"));
    };
    let (url, key) = match kind {
        Kind::Query => (&partner.query, "query"),
        Kind::Retrieve => (&partner.retrieve, "retrieve"),
    };
    match url {
        Some(url) => Ok(Community::Partner(partner, url)),
        None => Err(format!(
            "no {key} URL is configured for {}",
            partner.label()
        )),
    }
}

/// Adds the leg that puts a request to a community. A call to a partner first waits for `batch_limit`.
fn add_leg(
    plan: &mut Plan,
    config: &Config,
    community: Community<'_>,
    request: Request,
    batch_limit: Option<Arc<Semaphore>>,
) {
    let documents = request.documents().to_vec();
    let Community::Partner(partner, url) = community else {
        let leg = Leg::new(
            Party::backend(None),
            config.home.clone(),
            config.label(),
            documents,
        );
        plan.add(leg, |context| ask_backend(context, request));
        return;
    };
    let leg = Leg::new(
        Party::Partner,
        partner.id.clone(),
        partner.label(),
        documents,
    );
    let partner = partner.clone();
    let url = url.clone();
    plan.add(leg, |context| async move {
        let _permit = match &batch_limit {
            Some(limit) => limit.acquire().await.ok(),
            None => None,
        };
        Ok(ask_partner(&context, &partner, &url, request).await)
    });
}
