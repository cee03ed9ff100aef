//! Resolves the `[[consumer]]` and `[[partner]]` tables.
//!
//! Throughout, `at` is the dotted path of the table at hand, such as `partner.0`.

use std::sync::Arc;

use url::Url;
use xds::HomeCommunityId;

use super::resolver::{Resolver, is_plain_beyond_loopback};
use crate::config::choices::{PatientIds, Permission};
use crate::config::file;
use crate::config::finding::Problem;
use crate::config::peers::{Partner, Peer};
use crate::config::values::{HttpUrl, Oid, Word};
use crate::transport::outbound::Http;
use crate::transport::tls::Identity;

/// Resolves every consumer. With TLS, each must have a certificate by which it is recognised.
pub fn consumers(
    resolver: &mut Resolver,
    tables: Vec<file::Consumer>,
) -> Result<Vec<Arc<Peer>>, Problem> {
    let mut consumers = Vec::new();
    for (index, table) in tables.into_iter().enumerate() {
        let at = format!("consumer.{index}");
        let consumer = peer(resolver, &at, table.name.clone(), table, &consumers)?;
        if resolver.has_tls() && consumer.identity.is_none() {
            return Err(Problem::new(
                at,
                "this consumer could never be recognised; give it a `cert_name` or a `cert`",
            ));
        }
        consumers.push(consumer);
    }
    Ok(consumers)
}

/// Resolves every partner. `home` is our own community.
pub fn partners(
    resolver: &mut Resolver,
    tables: Vec<file::Partner>,
    home: &HomeCommunityId,
) -> Result<Vec<Arc<Partner>>, Problem> {
    let mut partners = Vec::new();
    let mut earlier = Vec::new();
    for (index, table) in tables.into_iter().enumerate() {
        let at = format!("partner.{index}");
        if table.id == *home {
            return Err(Problem::new(
                format!("{at}.id"),
                "this is our own community's id; give the partner's",
            ));
        }
        let key = table.id.to_string();
        let peer = peer(resolver, &at, key, table.shared_keys(), &earlier)?;
        earlier.push(peer.clone());
        partners.push(Arc::new(partner(resolver, &at, table, peer)?));
    }
    Ok(partners)
}

/// Resolves the keys that consumers and partners share. `earlier` are the peers of the same kind above it.
fn peer(
    resolver: &mut Resolver,
    at: &str,
    key: String,
    table: file::Consumer,
    earlier: &[Arc<Peer>],
) -> Result<Arc<Peer>, Problem> {
    if earlier.iter().any(|other| other.key == key) {
        return Err(Problem::new(at, format!("{key} is listed twice; keep one")));
    }
    let identity = identity(resolver, at, &table)?;
    if resolver.has_tls()
        && identity.is_some()
        && let Some(twin) = earlier.iter().find(|other| other.identity == identity)
    {
        let text = format!(
            "this has the same certificate as {}; give each its own, or list further communities of one gateway under `also`",
            twin.name
        );
        return Err(Problem::new(at, text));
    }
    let callbacks = callbacks(resolver, at, &table);
    check_assertion_keys(resolver, at, &table)?;
    let allow = match table.allow {
        Some(words) => words.into_iter().map(Word::into_inner).collect(),
        None => vec![Permission::Query, Permission::Retrieve],
    };
    let http = Http::new(resolver.tls.as_ref(), identity.as_ref())
        .map_err(|error| Problem::new(at, error))?;
    Ok(Arc::new(Peer {
        key,
        name: table.name,
        identity,
        callbacks,
        allow,
        timeout: table.timeout,
        asynchronous: table.asynchronous,
        purposes: table.purposes,
        sha1: table.sha1,
        http,
    }))
}

/// Resolves `cert_name` or `cert`, of which a peer may have one.
fn identity(
    resolver: &mut Resolver,
    at: &str,
    table: &file::Consumer,
) -> Result<Option<Identity>, Problem> {
    let key = format!("{at}.cert");
    match (&table.cert_name, &table.cert) {
        (Some(_), Some(_)) => Err(Problem::new(
            key,
            "`cert` stands in place of `cert_name`; keep one",
        )),
        (Some(name), None) => Ok(Some(Identity::Name(name.trim().to_ascii_lowercase()))),
        (None, Some(path)) => {
            let mut certificates = resolver.certificates(&key, std::slice::from_ref(path))?;
            Ok(Some(Identity::Exactly(certificates.remove(0))))
        }
        (None, None) => Ok(None),
    }
}

/// Returns a peer's callbacks, and warns of those that cannot be reached or are not safe.
fn callbacks(resolver: &mut Resolver, at: &str, table: &file::Consumer) -> Vec<Url> {
    let key = format!("{at}.callbacks");
    let urls: Vec<Url> = table
        .callbacks
        .iter()
        .map(|HttpUrl(url)| url.clone())
        .collect();
    if !resolver.has_tls() && urls.iter().any(|url| url.scheme() == "https") {
        resolver.warn(
            &key,
            "nothing can be delivered to an https callback without [tls]",
        );
    }
    if urls.iter().any(is_plain_beyond_loopback) {
        resolver.warn(
            &key,
            "results would go beyond loopback in the clear; use https",
        );
    }
    urls
}

/// Refuses the keys about a peer's assertions where they would have no effect.
fn check_assertion_keys(
    resolver: &Resolver,
    at: &str,
    table: &file::Consumer,
) -> Result<(), Problem> {
    if resolver.has_xua && resolver.has_tls() {
        return Ok(());
    }
    let key = if table.purposes.is_some() {
        "purposes"
    } else if table.sha1 {
        "sha1"
    } else {
        return Ok(());
    };
    Err(Problem::new(
        format!("{at}.{key}"),
        format!("`{key}` would have no effect; it needs [xua], and [tls] to tell callers apart"),
    ))
}

/// Resolves the keys that only a partner has. `peer` has come from the others.
fn partner(
    resolver: &mut Resolver,
    at: &str,
    table: file::Partner,
    peer: Arc<Peer>,
) -> Result<Partner, Problem> {
    if peer.allow.contains(&Permission::Submit) || peer.allow.contains(&Permission::Administer) {
        return Err(Problem::new(
            format!("{at}.allow"),
            "a partner can be allowed only \"query\", \"retrieve\" and \"update\"",
        ));
    }
    if resolver.has_tls() && peer.identity.is_none() {
        resolver.warn(at, "without a `cert_name` or a `cert`, this partner can neither ask us nor send Deferred Results");
    }
    if !resolver.has_tls() && table.answer.is_some() {
        resolver.warn(
            &format!("{at}.answer"),
            "without [tls] this has no effect: [responding] applies to all",
        );
    }
    let patient_ids = table.patient_ids.map_or(PatientIds::Same, Word::into_inner);
    let can_use_pix = resolver.has_pix && table.patient_domain.is_some();
    if patient_ids == PatientIds::Pix && !can_use_pix {
        return Err(Problem::new(
            format!("{at}.patient_ids"),
            "\"pix\" needs a [pix] table, and this partner's assigning authority as its `patient_domain`; add them",
        ));
    }
    Ok(Partner {
        peer,
        id: table.id,
        also: table.also,
        query: resolver.optional_url(&format!("{at}.query"), table.query)?,
        retrieve: resolver.optional_url(&format!("{at}.retrieve"), table.retrieve)?,
        update: resolver.optional_url(&format!("{at}.update"), table.update)?,
        answer: table.answer.map(Word::into_inner),
        retrieve_batch: table.retrieve_batch.map_or(usize::MAX, usize::from),
        patient_ids,
        other_patients: table
            .other_patients
            .map(Word::into_inner)
            .unwrap_or_default(),
        patient_domain: table.patient_domain.map(|Oid(oid)| oid),
    })
}
