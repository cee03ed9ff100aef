//! The Initiating Gateway: which communities a consumer's request goes to, and the call to each.

use std::sync::Arc;

use deferred_store::{Leg, Next, Party, Side};
use futures_util::TryFutureExt;
use futures_util::future::{OptionFuture, join_all};
use soap::{Attachment, Message};
use tokio::sync::Semaphore;
use url::Url;
use xds::ErrorCode::{XDSMissingHomeCommunityId, XDSUnknownCommunity, XDSUnknownPatientId};
use xds::{
    AdhocQueryRequest, Answer, DocumentRequest, HomeCommunityId, Kind, ParameterError, RegistryError,
    Request, Response, Results,
};

use crate::answer::incomplete;
use crate::audit::{Event, Outcome};
use crate::config::{Config, Partner, PatientIds, Registry};
use crate::gateway::Gateway;
use crate::inbound::routes::{QUERY_RESULTS, RETRIEVE_RESULTS, transactions};
use crate::outbound::{Awaited, Failure, attach, held, hold};
use crate::patients;
use crate::plan::{Context, Outage, Plan, Turn};

/// How many batches of one retrieve a partner gets at once.
const BATCHES_AT_ONCE: usize = 16;

#[derive(Clone, Copy)]
enum Community<'a> {
    Ours,
    Partner(&'a Arc<Partner>, &'a Url),
}

impl Community<'_> {
    fn is(self, other: Self) -> bool {
        match (self, other) {
            (Self::Partner(one, _), Self::Partner(other, _)) => one.id == other.id,
            (one, other) => matches!((one, other), (Self::Ours, Self::Ours)),
        }
    }
}

/// Who takes this kind of request for a home, or why nobody does.
fn route<'a>(config: &'a Config, home: &HomeCommunityId, kind: Kind) -> Result<Community<'a>, String> {
    if *home == config.home {
        let has_backend = !matches!(config.backend.registry, Registry::None);
        return has_backend
            .then_some(Community::Ours)
            .ok_or_else(|| format!("{} holds no documents of its own", config.label()));
    }
    let partner = config
        .partner_serving(home)
        .ok_or_else(|| format!("the community {home} is not known to this gateway"))?;
    let (url, word) =
        if kind == Kind::Query { (&partner.query, "query") } else { (&partner.retrieve, "retrieve") };
    url.as_ref()
        .map(|url| Community::Partner(partner, url))
        .ok_or_else(|| format!("no {word} URL is configured for {}", partner.label()))
}

pub fn plan(gateway: &Gateway, request: &Request) -> Plan {
    match request {
        Request::Query(query) => plan_query(&gateway.config, query).unwrap_or_else(Plan::refuse),
        Request::Retrieve(items) => plan_retrieve(&gateway.config, items),
    }
}

/// 3.18.4.1.3.
fn plan_query(config: &Config, query: &AdhocQueryRequest) -> Result<Plan, ParameterError> {
    let by_patient = query.patient_id()?.is_some();
    let named = match (&query.home, query.target_communities()?) {
        (Some(home), Some(listed)) if by_patient && !listed.contains(home) => Some(Vec::new()),
        (Some(home), _) => Some(vec![home.clone()]),
        (None, listed) if by_patient => listed,
        (None, _) => {
            let mut plan = Plan::refuse(missing_home());
            plan.errors.extend(
                query
                    .stored_query()
                    .is_none()
                    .then(|| ParameterError::UnknownQuery(query.query_id.clone()).into()),
            );
            return Ok(plan);
        }
    };
    let everyone = || {
        std::iter::once(&config.home)
            .chain(config.partners.iter().map(|partner| &partner.id))
            .cloned()
            .collect()
    };
    let (mut plan, mut asked) = (Plan::default(), Vec::<Community<'_>>::new());
    for home in named.clone().unwrap_or_else(everyone) {
        match route(config, &home, Kind::Query) {
            Ok(community) if asked.iter().any(|other| other.is(community)) => {}
            Ok(community) => {
                asked.push(community);
                add(&mut plan, config, community, query.clone().into(), None);
            }
            Err(cause) if named.is_some() => {
                plan.errors.push(RegistryError::new(XDSUnknownCommunity, cause).at(home))
            }
            Err(_) => {}
        }
    }
    // An empty Success would read as "no documents".
    if plan.legs.is_empty() && plan.errors.is_empty() {
        plan.errors
            .push(RegistryError::new(XDSUnknownCommunity, "there is no community to send this query to"));
    }
    Ok(plan)
}

pub fn missing_home() -> RegistryError {
    RegistryError::new(
        XDSMissingHomeCommunityId,
        "a query without a patient id needs the attribute home on its AdhocQuery",
    )
}

/// 3.43.4.1.3.
fn plan_retrieve(config: &Config, items: &[DocumentRequest]) -> Plan {
    let (mut plan, mut groups) = (Plan::default(), Vec::<(Community<'_>, Vec<DocumentRequest>)>::new());
    for item in items {
        match item.home.as_ref().map(|home| route(config, home, Kind::Retrieve)) {
            None => plan.errors.push(item.missing_home()),
            Some(Err(cause)) => plan.errors.push(item.error(XDSUnknownCommunity, cause)),
            Some(Ok(community)) => match groups.iter_mut().find(|(other, _)| other.is(community)) {
                Some((_, group)) => group.push(item.clone()),
                None => groups.push((community, vec![item.clone()])),
            },
        }
    }
    for (community, items) in groups {
        let size =
            if let Community::Partner(partner, _) = community { partner.retrieve_batch } else { usize::MAX };
        let turnstile = Arc::new(Semaphore::new(BATCHES_AT_ONCE));
        for batch in items.chunks(size) {
            add(&mut plan, config, community, Request::Retrieve(batch.to_vec()), Some(turnstile.clone()));
        }
    }
    plan
}

fn add(
    plan: &mut Plan,
    config: &Config,
    community: Community<'_>,
    request: Request,
    turnstile: Option<Arc<Semaphore>>,
) {
    let documents = request.documents().to_vec();
    match community {
        Community::Ours => plan
            .add(Leg::new(Party::backend(None), config.home.clone(), config.label(), documents), |context| {
                ask_backend(context, request)
            }),
        Community::Partner(partner, url) => {
            let (partner, url) = (partner.clone(), url.clone());
            plan.add(
                Leg::new(Party::Partner, partner.id.clone(), partner.label(), documents),
                |context| async move {
                    let _turn = OptionFuture::from(turnstile.map(Semaphore::acquire_owned)).await;
                    Ok(ask_partner(&context, &partner, &url, request).await)
                },
            );
        }
    }
}

async fn ask_backend(context: Context, request: Request) -> Result<Turn, Outage> {
    let mut results =
        crate::backend::ask(&context.gateway, &context.exchange, request, context.alone).await.results;
    results.errors.retain(|error| !error.has_code(XDSUnknownPatientId));
    Ok(Turn { results, next: Next::Finished })
}

/// Asks under each id by which the partner knows the patient. Ours never goes in place of one.
async fn ask_partner(context: &Context, partner: &Partner, url: &Url, request: Request) -> Turn {
    let failed = |cause: String| Turn {
        results: Results::default(),
        next: Next::Failed(context.leg().unavailable(cause)),
    };
    let ids = match &context.exchange.subject.patient {
        Some(ours) if request.query().is_some() => {
            match patients::ids_at(&context.gateway, &context.exchange, partner, ours).await {
                Ok(ids) => ids.into_iter().map(Some).collect(),
                Err(cause) => return failed(cause),
            }
        }
        _ => vec![None],
    };
    let (gateway, is_only) = (&context.gateway, ids.len() == 1);
    let calls = ids.into_iter().map(|id| {
        let mut request = request.clone();
        if let Request::Query(query) = &mut request
            && partner.patient_ids != PatientIds::Same
        {
            query.set_patient_id(id.as_deref());
        }
        let (transaction, _) = transactions(Side::Responding, request.kind());
        Event::asked(gateway, &context.exchange, transaction, &partner.peer.key, url.as_str())
            .about(&request)
            .around(gateway, call(context, partner, url, request, is_only), |turn| {
                Outcome::of_results(&turn.results, &context.leg().documents)
            })
            .unwrap_or_else(|failure| failed(failure.to_string()))
    });
    let mut all = Results::default();
    for Turn { mut results, next } in join_all(calls).await {
        match next {
            next if is_only => return Turn { results, next },
            Next::Failed(error) => results.errors.push(error),
            _ => {}
        }
        all.merge(results);
    }
    Turn { results: all, next: Next::Finished }
}

/// A leg correlates one request, so only its only call can be Deferred-Capable.
async fn call(
    context: &Context,
    partner: &Partner,
    url: &Url,
    mut request: Request,
    is_only: bool,
) -> Result<Turn, Failure> {
    let (gateway, leg, kind) = (&context.gateway, context.leg(), request.kind());
    let endpoint = gateway.endpoint(&partner.peer, url, &context.exchange);
    // The consumer's id and endpoint never leave (invariant 2).
    let message_id = if is_only { leg.id.clone() } else { soap::new_urn_uuid() };
    let mut header = soap::Header {
        message_id: message_id.clone(),
        ..endpoint.header(context.exchange.assertions.as_ref())
    };
    let can_call_back = gateway.tls.is_none() || partner.peer.identity.is_some();
    let may_defer = context.exchange.requester.callback.is_some() && can_call_back && is_only;
    if may_defer {
        let route = if kind == Kind::Query { QUERY_RESULTS } else { RETRIEVE_RESULTS };
        header.blocks.push(xds::deferred_response_endpoint(&gateway.url(Side::Responding, route)));
    }
    if let Request::Query(query) = &mut request {
        query.id = may_defer.then(|| leg.id.clone());
    }
    let awaited = Awaited::from(gateway, &partner.peer, &message_id, Side::Responding).await?;
    let (transaction, _) = transactions(Side::Responding, kind);
    let call = endpoint.call(transaction, header, awaited, |w, _| request.write(w));
    let reply = gateway.lines.call(url, context.exchange.id, call).await?;

    let response = Response::read(kind, reply.envelope.body()?)?;
    let Answer { mut results, mut deferral } =
        consolidate(&gateway.config, partner, leg, &request, response, &reply);
    // If a document broke off after we had deferred, the final results would look complete.
    if !context.alone || deferral.is_some() {
        results = held(hold(results, &leg.name).await);
    }
    if deferral.take_if(|_| !may_defer).is_some() {
        results.errors.push(incomplete(&leg.name, &partner.id));
    }
    Ok(Turn { results, next: deferral.into() })
}

/// A partner's response or Deferred Results, as far as the partner may give them.
pub fn consolidate(
    config: &Config,
    partner: &Partner,
    leg: &Leg,
    request: &Request,
    response: Response<'_>,
    message: &Message,
) -> Answer<Attachment> {
    let defects = response.sparse_metadata();
    if !defects.is_empty() {
        tracing::info!("{} returned entries with {}", leg.name, Vec::from_iter(defects).join(", "));
    }
    let Answer { results, deferral } = response.from_partner(
        &leg.name,
        &partner.id,
        |home| config.authority(partner, home),
        request,
        &leg.documents,
    );
    Answer { results: attach(results, message, &leg.name), deferral }
}
