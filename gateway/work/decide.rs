//! What a decision by staff sends, and what it keeps back.

use std::collections::HashSet;

use chrono::Utc;
use deferred_store::{Alongside, Exchange, ExchangeId, Leg, Next, Policy, Work, after};
use soap::Content;
use xds::{Deferral, Dtm, ErrorCode, RegistryError, Results};

use super::{Error, Object, candidates, read};
use crate::audit::Actor;
use crate::gateway::Gateway;

pub enum Decision {
    Release(Release),
    Refuse {
        reason: String,
    },
    /// Tells the requester a new reason, a new estimate, or both.
    Revise {
        reason: Option<String>,
        estimate: Option<Dtm>,
    },
}

pub struct Release {
    /// The uniqueIds of a part; everything, if absent.
    pub only: Option<Vec<String>>,
    /// Keeps the item open.
    pub more: bool,
}

/// What goes out, and the repository and uniqueId of each document that it releases.
#[derive(Default)]
struct Batch {
    results: Results<Content>,
    documents: Vec<(String, String)>,
}

/// Returns the uniqueIds that this decision released.
pub async fn decide(
    gateway: &Gateway,
    id: ExchangeId,
    decision: Decision,
    by: &Actor,
) -> Result<Vec<String>, Error> {
    let store = &gateway.store;
    gateway.trail.ready().await?;
    let exchange = store.get(id).await?.ok_or(Error::Gone)?;
    let (index, work) = exchange.work().ok_or(Error::Gone)?;
    let (leg, is_query) = (&exchange.legs()[index], exchange.legs()[index].documents.is_empty());
    // Our query results repeat all results so far (invariant 12).
    let so_far = match &work.sent {
        Some(sent) => store.load(sent).await?,
        None => Results::default(),
    };
    let mut deferral = leg.deferral().cloned().unwrap_or_default();
    let (batch, stays_open, done) = match decision {
        Decision::Release(release) => {
            let candidates = candidates(gateway, &exchange, leg, work).await?;
            let batch = match is_query {
                true => release_entries(&exchange, leg, work, so_far, &candidates, &release)?,
                false => release_documents(leg, candidates, &release)?,
            };
            (batch, release.more, "released results")
        }
        Decision::Refuse { reason } => {
            let error = RegistryError::new(
                ErrorCode::XDSRegistryError,
                format!("{} refused the request: {reason}", leg.name),
            );
            let results =
                Results { objects: so_far.objects, ..Results::failed_for(&leg.outstanding(), error) };
            (Batch { results, documents: Vec::new() }, false, "refused the request")
        }
        Decision::Revise { reason, estimate } => {
            deferral = Deferral {
                reasons: reason.map_or(deferral.reasons, |reason| vec![reason]),
                estimate: estimate.or(deferral.estimate),
            };
            (Batch { results: so_far, documents: Vec::new() }, true, "revised the reason or the estimate")
        }
    };

    let newly: Vec<_> = batch
        .documents
        .iter()
        .map(|(_, document)| document.clone())
        .filter(|id| !work.released.contains(id))
        .collect();
    let stays_open = stays_open && (is_query || batch.results.settles(&leg.outstanding()).contains(&false));
    let mut progress = leg.progress(&batch.results, Next::Finished);
    let stored = store.save(batch.results).await?;
    if stays_open {
        let released = work.released.iter().chain(&newly).cloned().collect();
        progress.next = Next::Staff(
            Box::new(Work { sent: is_query.then(|| stored.clone()), released, ..work.clone() }),
            deferral,
        );
    }
    let (now, revision, note) = (Utc::now(), work.revision, format!("{} {done}", by.name));
    let until = after(now, gateway.config.responding.keep_releases);
    let remember = |(repository, document)| deferred_store::Release {
        partner: exchange.requester.caller.clone(),
        repository,
        document,
        until,
    };
    let releases =
        batch.documents.into_iter().filter(|_| work.policy == Policy::Review).map(remember).collect();
    let record = move |exchange: &mut Exchange, stored| {
        exchange.note(now, &note);
        exchange.decide(revision, Some(stored), progress, now)
    };
    store
        .update(id, Alongside { saved: vec![stored.clone()], releases, ..Alongside::default() }, |exchange| {
            record(exchange, stored)
        })
        .await?;
    let _ = by
        .acted(
            gateway,
            "U",
            &format!("{} {done}: work item {id}", by.name),
            exchange.subject.patient.as_deref(),
            &newly,
        )
        .await;
    Ok(newly)
}

fn withheld(leg: &Leg, what: &str) -> RegistryError {
    RegistryError::new(ErrorCode::XDSRegistryError, format!("{} withheld {what}", leg.name))
}

/// A mistyped id must not pass for a release.
fn check_known<'a>(release: &Release, known: impl Iterator<Item = &'a str>) -> Result<(), Error> {
    let known: HashSet<_> = known.collect();
    let unknown = release.only.iter().flatten().find(|id| !known.contains(id.as_str()));
    unknown.map_or(Ok(()), |id| Err(Error::UnknownDocument(id.clone())))
}

/// A part holds only the chosen entries and the associations between them: a folder, a submission
/// set, any other association and even an error may give a withheld entry away.
fn release_entries(
    exchange: &Exchange,
    leg: &Leg,
    work: &Work,
    so_far: Results<Content>,
    candidates: &Results<Content>,
    release: &Release,
) -> Result<Batch, Error> {
    let (sent, objects) = (read(&so_far.objects), read(&candidates.objects));
    check_known(
        release,
        objects.iter().filter_map(Object::unique_id).chain(work.released.iter().map(String::as_str)),
    )?;
    let chosen: HashSet<_> = release.only.iter().flatten().map(String::as_str).collect();
    let mut ids: HashSet<_> = sent.iter().map(|object| &object.id).collect();
    ids.extend(
        objects
            .iter()
            .filter(|object| object.unique_id().is_some_and(|id| chosen.contains(id)))
            .map(|object| &object.id),
    );
    let joins_released = |object: &Object| {
        let link = object.metadata.as_ref().and_then(|metadata| metadata.link());
        link.is_some_and(|link| ids.contains(&link.source) && ids.contains(&link.target))
    };
    let (going, staying): (Vec<_>, Vec<_>) =
        objects.iter().partition(|o| release.only.is_none() || ids.contains(&o.id) || joins_released(o));

    let mut results =
        Results::failed(match (staying.iter().all(|object| object.is_reference), release.more) {
            (true, _) => candidates.errors.clone(),
            (false, true) => Vec::new(),
            (false, false) => vec![withheld(leg, "a part of the answer")],
        });
    let mut listed = HashSet::new();
    let all = going.iter().copied().filter(|o| !o.is_reference).chain(going.iter().copied()).chain(&sent);
    results.objects = all
        .filter(|object| listed.insert(&object.id))
        .filter_map(|object| object.as_asked(exchange))
        .collect();
    let document = |object: &&Object| {
        let repository = object.entry()?.details.value("repositoryUniqueId").unwrap_or_default();
        Some((repository.to_owned(), object.unique_id()?.to_owned()))
    };
    Ok(Batch { results, documents: going.iter().filter_map(document).collect() })
}

fn release_documents(leg: &Leg, candidates: Results<Content>, release: &Release) -> Result<Batch, Error> {
    let outstanding = leg.outstanding();
    let sent = leg.documents.iter().filter(|item| !outstanding.contains(item));
    check_known(
        release,
        candidates
            .documents
            .iter()
            .map(|document| &document.id)
            .chain(sent)
            .map(|item| item.document.as_str()),
    )?;
    let mut results = candidates;
    let is_chosen = |id: &String| release.only.as_ref().is_none_or(|only| only.contains(id));
    results
        .documents
        .retain(|document| outstanding.contains(&document.id) && is_chosen(&document.id.document));
    results.succeeded = false;
    if release.more || release.only.is_some() {
        results.errors.clear();
    }
    if !release.more {
        let rest = outstanding.iter().zip(results.settles(&outstanding)).filter(|(_, settled)| !settled);
        let rest: Vec<_> = rest
            .map(|(item, _)| item.error(ErrorCode::XDSRegistryError, withheld(leg, "it").context))
            .collect();
        results.errors.extend(rest);
    }
    let mut documents = Vec::new();
    for document in &results.documents {
        documents.push((document.id.repository.clone(), document.id.document.clone()));
        documents.extend(document.new_repository.clone().zip(document.new_document.clone()));
    }
    Ok(Batch { results, documents })
}
