//! Registers a scan that staff have made for an archive's work item.

use chrono::Utc;
use deferred_store::{ExchangeId, Policy};
use registry::Metadata;
use serde::Deserialize;
use soap::{Attachment, Content};
use xds::rim::{self, Code, NewEntry, entry};
use xds::transaction::ITI_41;
use xds::{Dtm, ProvideAndRegister, RegistryResponse};

use super::{Error, view};
use crate::audit::{Actor, Event, Outcome};
use crate::config::Registry;
use crate::gateway::Gateway;
use crate::outbound::Failure;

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
    /// Needed only if the request does not show whose record it is.
    pub patient: Option<String>,
}

/// Returns the document's uniqueId. It is not released yet.
pub async fn register(
    gateway: &Gateway,
    id: ExchangeId,
    scan: Scan,
    content: Content,
    by: &Actor,
) -> Result<String, Error> {
    let exchange = gateway.store.get(id).await?.ok_or(Error::Gone)?;
    let item = view(gateway, &exchange).await.ok_or(Error::Gone)?;
    let refuse = |cause: &str| Error::Scan(cause.to_owned());
    let requested = exchange
        .request
        .iter()
        .flat_map(xds::Request::documents)
        .find(|wanted| Some(&wanted.document) == scan.unique_id.as_ref());
    let patient = match (&item.patient, &scan.patient) {
        _ if item.policy != Policy::Archive => Err(refuse("only an archive's work item takes scans")),
        _ if content.digest().size == 0 || scan.title.trim().is_empty() => {
            Err(refuse("a scan needs a title, and a file that is not empty"))
        }
        _ if requested.is_none() && (item.kind == xds::Kind::Retrieve || scan.unique_id.is_some()) => {
            Err(refuse("say which of the requested documents this is"))
        }
        (Some(known), Some(given)) if known != given => {
            Err(refuse("this is not the patient whom the request concerns"))
        }
        (known, given) => known
            .clone()
            .or(given.clone())
            .ok_or_else(|| refuse("the request does not show the patient; give the patient id")),
    }?;
    let settings = &gateway.config.scans;
    let kind = settings
        .types
        .iter()
        .find(|kind| kind.code == scan.kind)
        .ok_or_else(|| refuse("the type is not one of those under [scans]"))?;
    let confidentiality = Code::confidentiality(scan.confidentiality.as_deref().unwrap_or("N"))
        .ok_or_else(|| refuse("the confidentiality must be N, R or V"))?;
    let mut codes = settings.codes.clone();
    for (scheme, code) in
        [(entry::TYPE_CODE, kind), (entry::CLASS_CODE, kind), (entry::CONFIDENTIALITY_CODE, &confidentiality)]
    {
        if scheme != entry::CLASS_CODE || codes.iter().all(|(configured, _)| *configured != scheme) {
            codes.push((scheme, code.clone()));
        }
    }
    let new = NewEntry {
        patient_id: patient.clone(),
        unique_id: scan.unique_id,
        title: scan.title,
        mime_type: scan.mime_type,
        created: scan.created,
        language: settings.language.clone(),
        author: scan.author,
        codes,
    };
    let entry = new.build();
    let (entry_id, unique_id) = (entry.id.clone(), entry.unique_id().unwrap_or_default().to_owned());
    let objects = rim::submission(vec![entry], gateway.config.home.oid(), &Dtm::at(Utc::now()));

    gateway.trail.ready().await?;
    let response = match (gateway.embedded(), &gateway.config.backend.registry) {
        (Some((registry, policy)), _) => {
            registry
                .provide_and_register(Metadata::from(objects), vec![(entry_id, Ok(content))], policy)
                .await?
        }
        (_, Registry::Xds { submit: Some(url), .. }) => {
            let endpoint = gateway.service_endpoint(url, gateway.config.backend.timeout, &exchange);
            let set = soap::xml::Fragment::build(|w| xds::write_submit_objects(w, &objects))
                .parse()
                .map_err(|error| refuse(&error.to_string()))?;
            let event =
                Event::asked(gateway, &exchange, ITI_41, "repository", url.as_str()).about_change(set.root());
            // The partner's user did not make this submission, so its assertion stays out of it.
            let write = |w: &mut _, parts: &mut _| {
                ProvideAndRegister::write(w, parts, &objects, vec![(entry_id, Attachment::Held(content))])
            };
            let reply = endpoint.call(ITI_41, endpoint.header(None), None, write).await;
            let response =
                reply.and_then(|reply| Ok::<_, Failure>(RegistryResponse::read(reply.envelope.body()?)?));
            event.without_user().note(
                gateway,
                response
                    .as_ref()
                    .map_or_else(|f| Outcome::failure(f.discreet()), |r| Outcome::of_response(r, &[])),
            );
            response.map_err(|failure| Error::Backend(format!("The repository {failure}")))?
        }
        _ => return Err(refuse("no repository takes scans; set `submit` under [backend] to its ITI-41 URL")),
    };
    if !response.is_success() {
        return Err(refuse(
            &response.errors.iter().map(|error| error.context.as_str()).collect::<Vec<_>>().join("; "),
        ));
    }
    let _ = by
        .acted(
            gateway,
            "C",
            &format!("{} added a scan to the work item {id}", by.name),
            Some(&patient),
            std::slice::from_ref(&unique_id),
        )
        .await;
    Ok(unique_id)
}
