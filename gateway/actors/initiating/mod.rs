//! The Initiating Gateway: which communities a consumer's request goes to, and the call to each.

pub mod results;

use std::sync::Arc;

use deferred_store::{Exchange, Leg, Next, Party, Side};
use futures_util::future::{OptionFuture, join_all};
use soap::{Attachment, Message};
use tokio::sync::Semaphore;
use url::Url;
use xds::ErrorCode::{
    XDSMissingHomeCommunityId, XDSRegistryError, XDSUnknownCommunity, XDSUnknownPatientId,
};
use xds::{
    AdhocQueryRequest, Answer, AskedPatient, DocumentRequest, HomeCommunityId, Kind,
    ParameterError, PatientId, PatientsFound, RegistryError, Request, Response, Results,
};

use crate::actors::answer::incomplete;
use crate::actors::plan::{Context, LegOutcome, Outage, Plan};
use crate::audit::{Event, Outcome};
use crate::config::{Config, Partner, PatientIds, Registry};
use crate::identity::patients;
use crate::state::Gateway;
use crate::transport::addresses::{QUERY_RESULTS, RETRIEVE_RESULTS, request_transaction};
use crate::transport::outbound::{Endpoint, Failure, as_attachments, attach, spool_documents};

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
fn route<'a>(
    config: &'a Config,
    home: &HomeCommunityId,
    kind: Kind,
) -> Result<Community<'a>, String> {
    if *home == config.home {
        let has_backend = !matches!(config.backend.registry, Registry::None);
        return has_backend
            .then_some(Community::Ours)
            .ok_or_else(|| format!("{} holds no documents of its own", config.label()));
    }
    let partner = config
        .partner_serving(home)
        .ok_or_else(|| format!("the community {home} is not known to this gateway"))?;
    let (url, word) = if kind == Kind::Query {
        (&partner.query, "query")
    } else {
        (&partner.retrieve, "retrieve")
    };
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
    let by_patient = query.patient()?.is_some();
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
    plan.names_communities = named.is_some();
    for home in named.clone().unwrap_or_else(everyone) {
        match route(config, &home, Kind::Query) {
            Ok(community) if asked.iter().any(|other| other.is(community)) => {}
            Ok(community) => {
                asked.push(community);
                add(&mut plan, config, community, query.clone().into(), None);
            }
            Err(cause) if named.is_some() => plan
                .errors
                .push(RegistryError::new(XDSUnknownCommunity, cause).at(home)),
            Err(_) => {}
        }
    }
    // An empty Success would read as "no documents".
    if plan.legs.is_empty() && plan.errors.is_empty() {
        plan.errors.push(RegistryError::new(
            XDSUnknownCommunity,
            "there is no community to send this query to",
        ));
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
    let (mut plan, mut groups) = (
        Plan::default(),
        Vec::<(Community<'_>, Vec<DocumentRequest>)>::new(),
    );
    for item in items {
        match item
            .home
            .as_ref()
            .map(|home| route(config, home, Kind::Retrieve))
        {
            None => plan.errors.push(item.missing_home()),
            Some(Err(cause)) => plan.errors.push(item.error(XDSUnknownCommunity, cause)),
            Some(Ok(community)) => match groups.iter_mut().find(|(other, _)| other.is(community)) {
                Some((_, group)) => group.push(item.clone()),
                None => groups.push((community, vec![item.clone()])),
            },
        }
    }
    for (community, items) in groups {
        let size = if let Community::Partner(partner, _) = community {
            partner.retrieve_batch
        } else {
            usize::MAX
        };
        let turnstile = Arc::new(Semaphore::new(BATCHES_AT_ONCE));
        for batch in items.chunks(size) {
            add(
                &mut plan,
                config,
                community,
                Request::Retrieve(batch.to_vec()),
                Some(turnstile.clone()),
            );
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
        Community::Ours => plan.add(
            Leg::new(
                Party::backend(None),
                config.home.clone(),
                config.label(),
                documents,
            ),
            |context| ask_backend(context, request),
        ),
        Community::Partner(partner, url) => {
            let (partner, url) = (partner.clone(), url.clone());
            plan.add(
                Leg::new(
                    Party::Partner,
                    partner.id.clone(),
                    partner.label(),
                    documents,
                ),
                |context| async move {
                    let _turn = OptionFuture::from(turnstile.map(Semaphore::acquire_owned)).await;
                    Ok(ask_partner(&context, &partner, &url, request).await)
                },
            );
        }
    }
}

async fn ask_backend(context: Context, request: Request) -> Result<LegOutcome, Outage> {
    let mut fetched =
        crate::actors::backend::ask(&context.gateway, &context.exchange, request, context.alone)
            .await;
    fetched
        .results
        .errors
        .retain(|error| !error.has_code(XDSUnknownPatientId));
    Ok(LegOutcome {
        patients: fetched.patients,
        ..LegOutcome::new(fetched.results, Next::Finished)
    })
}

fn failed(leg: &Leg, cause: impl std::fmt::Display) -> LegOutcome {
    LegOutcome::new(Results::default(), Next::Failed(leg.unavailable(cause)))
}

/// Asks under each id by which the partner knows the patient. Ours never goes in place of one.
async fn ask_partner(
    context: &Context,
    partner: &Partner,
    url: &Url,
    request: Request,
) -> LegOutcome {
    let leg = context.leg();
    let ids = match context
        .gateway
        .patients
        .ids_at(&context.exchange, partner)
        .await
    {
        Ok(Some(ids)) if ids.is_empty() => {
            let cause = format!(
                "{} was not asked, because no id of this patient there is known",
                leg.name
            );
            let warning = RegistryError::new(XDSRegistryError, cause)
                .at(&partner.id)
                .warning();
            return LegOutcome {
                not_asked: Some(warning),
                ..LegOutcome::new(Results::default(), Next::Finished)
            };
        }
        Ok(ids) => ids.unwrap_or_default(),
        Err(cause) => return failed(leg, cause),
    };
    let asked = patients::asked_for(&context.gateway.config, &context.exchange, partner, &ids);
    if partner.patient_ids == PatientIds::Same || ids.is_empty() {
        return ask_once(context, partner, url, request, &asked, Calls::One).await;
    }
    let under_id = |id: &PatientId| {
        let mut request = request.clone();
        if let Request::Query(query) = &mut request {
            query.set_patient_id(Some(&id.to_string()));
        }
        request
    };
    let turn = match &ids[..] {
        [id] => ask_once(context, partner, url, under_id(id), &asked, Calls::One).await,
        _ => {
            let ask = |id| ask_once(context, partner, url, under_id(id), &asked, Calls::Several);
            join_turns(join_all(ids.iter().map(ask)).await)
        }
    };
    LegOutcome {
        patient_ids: ids,
        ..turn
    }
}

/// Leaves a turn's results out if the patient's id at its partner changed while the legs were being asked.
pub async fn drop_if_id_changed(
    gateway: &Gateway,
    exchange: &Exchange,
    leg: &Leg,
    turn: &mut LegOutcome,
) {
    let cause = match gateway
        .patients
        .has_id_changed(exchange, leg, &turn.patient_ids)
        .await
    {
        Ok(false) => return,
        Ok(true) => "they were asked for under an id that is no longer this patient's",
        Err(cause) => cause,
    };
    let context = format!(
        "results from {} are left out, because {cause}; ask again",
        leg.name
    );
    turn.results =
        Results::failed([RegistryError::new(XDSRegistryError, context).at(&leg.community)]);
    turn.patients = PatientsFound::default();
}

/// How many calls a leg makes. It correlates one request, so only its only call can be Deferred-Capable.
#[derive(Clone, Copy, PartialEq)]
enum Calls {
    One,
    Several,
}

/// The turn of a leg that made several calls, none of which could defer.
fn join_turns(turns: Vec<LegOutcome>) -> LegOutcome {
    let mut all = LegOutcome::new(Results::default(), Next::Finished);
    for mut turn in turns {
        if let Next::Failed(error) = turn.next {
            turn.results.errors.push(error);
        }
        all.results.merge(turn.results);
        all.patients.kept.extend(turn.patients.kept);
    }
    all
}

/// Makes one call to a partner, and audits it.
async fn ask_once(
    context: &Context,
    partner: &Partner,
    url: &Url,
    request: Request,
    asked: &AskedPatient,
    calls: Calls,
) -> LegOutcome {
    let gateway = &context.gateway;
    let transaction = request_transaction(Side::Responding, request.kind());
    let event = Event::to_partner(
        &gateway.auditor,
        &context.exchange,
        transaction,
        &partner.peer,
    )
    .about(&request);
    let outcome = |turn: &LegOutcome| {
        Outcome::of_results(&turn.results, &context.leg().documents).naming(turn.patients.clone())
    };
    let destination = gateway
        .destinations
        .peer(&partner.peer, url, &context.exchange);
    let call = |endpoint| call(context, partner, endpoint, request, asked, calls);
    destination
        .send(event, call, outcome)
        .await
        .unwrap_or_else(|failure| failed(context.leg(), failure))
}

async fn call(
    context: &Context,
    partner: &Partner,
    endpoint: Endpoint,
    mut request: Request,
    asked: &AskedPatient,
    calls: Calls,
) -> Result<LegOutcome, Failure> {
    let is_only = calls == Calls::One;
    let (gateway, leg, kind) = (&context.gateway, context.leg(), request.kind());
    // The consumer's id and endpoint never leave (invariant 2).
    let message_id = if is_only {
        leg.id.clone()
    } else {
        soap::new_urn_uuid()
    };
    let mut header = soap::Header {
        message_id: message_id.clone(),
        ..endpoint.header(context.exchange.assertions.as_ref())
    };
    let can_call_back = gateway.tls.is_none() || partner.peer.identity.is_some();
    let may_defer = context.exchange.requester.callback.is_some() && can_call_back && is_only;
    if may_defer {
        let route = if kind == Kind::Query {
            QUERY_RESULTS
        } else {
            RETRIEVE_RESULTS
        };
        header.blocks.push(xds::deferred_response_endpoint(
            &gateway.addresses.url(Side::Responding, route),
        ));
    }
    if let Request::Query(query) = &mut request {
        query.id = may_defer.then(|| leg.id.clone());
    }
    let awaited = gateway
        .expect_reply(&partner.peer, &message_id, Side::Responding)
        .await?;
    let transaction = request_transaction(Side::Responding, kind);
    let call = endpoint.call(transaction, header, awaited, |w, _| request.write(w));
    let reply = gateway
        .circuit_breakers
        .call(&endpoint.url, context.exchange.id, call)
        .await?;

    let response = Response::read(kind, reply.envelope.body()?)?;
    let (answer, patients) = consolidate(
        &gateway.config,
        partner,
        leg,
        &request,
        asked,
        response,
        &reply,
    );
    let Answer {
        mut results,
        mut deferral,
    } = answer;
    // If a document broke off after we had deferred, the final results would look complete.
    if !context.alone || deferral.is_some() {
        results = as_attachments(spool_documents(results, &leg.name).await);
    }
    if deferral.take_if(|_| !may_defer).is_some() {
        results.errors.push(incomplete(&leg.name, &partner.id));
    }
    Ok(LegOutcome {
        patients,
        ..LegOutcome::new(results, deferral.into())
    })
}

/// A partner's response or Deferred Results, as far as the partner may give them, and whom else they named.
pub fn consolidate(
    config: &Config,
    partner: &Partner,
    leg: &Leg,
    request: &Request,
    asked: &AskedPatient,
    mut response: Response<'_>,
    message: &Message,
) -> (Answer<Attachment>, PatientsFound) {
    let patients = patients::compare(&mut response, asked, &leg.name);
    let defects = response.sparse_metadata();
    if !defects.is_empty() {
        tracing::info!(
            "{} returned entries with {}",
            leg.name,
            Vec::from_iter(defects).join(", ")
        );
    }
    let Answer { results, deferral } = response.from_partner(
        &leg.name,
        &partner.id,
        |home| config.authority(partner, home),
        request,
        &leg.documents,
    );
    (
        Answer {
            results: attach(results, message, &leg.name),
            deferral,
        },
        patients,
    )
}
