//! Resolves the keys that name other services: the webhook, the database, the audit repository, the
//! issuers of assertions, and the PIX manager.

use std::time::Duration;

use url::Url;

use super::resolver::Resolver;
use crate::config::file;
use crate::config::finding::Problem;
use crate::config::settings::{Audit, AuditRepository, Backend, Pix, Registry, Xua};
use crate::config::values::{HttpUrl, Oid};
use crate::transport::tls;

const SYSLOG_TLS_PORT: u16 = 6514;
const SYSLOG_UDP_PORT: u16 = 514;
const DEFAULT_CLOCK_SKEW: Duration = Duration::from_secs(60);
const DEFAULT_PIX_CACHE: Duration = Duration::from_secs(60);

/// Resolves `responding.webhook`. Its URL is a secret, so no error shows it.
pub fn webhook(resolver: &mut Resolver, table: &file::Responding) -> Result<Option<Url>, Problem> {
    const KEY: &str = "responding.webhook";
    let Some(secret) = &table.webhook else {
        return Ok(None);
    };
    let Ok(url) = HttpUrl::try_from(resolver.secret(KEY, secret)?) else {
        return Err(Problem::new(KEY, "this is not an http or https URL"));
    };
    Ok(Some(resolver.url(KEY, url)?))
}

/// Resolves `[store]`, if that names a PostgreSQL database.
pub fn postgres(
    resolver: &Resolver,
    table: file::Store,
    backend: &Backend,
) -> Result<Option<disk::Settings>, Problem> {
    const KEY: &str = "store.postgres";
    let Some(secret) = table.postgres else {
        return Ok(None);
    };
    if matches!(backend.registry, Registry::Embedded(_)) {
        return Err(Problem::new(
            KEY,
            "the embedded registry runs on one node only; set `backend.kind` to \"xds\" or \"none\". A gateway of its own can be that registry",
        ));
    }
    let tls =
        tls::client(resolver.tls.as_ref(), None).map_err(|error| Problem::new("tls", error))?;
    let url = resolver.secret(KEY, &secret)?;
    let settings = disk::Settings::new(&url, tls, table.lease).map_err(|error| match error {
        disk::BadSettings::Lease => Problem::new("store.lease", error),
        _ => Problem::new(KEY, error),
    })?;
    if settings.needs_tls() && !resolver.has_tls() {
        return Err(Problem::new(
            KEY,
            "this database is reached over TLS, which needs [tls] to say whom to trust; add it, or `?sslmode=disable`",
        ));
    }
    Ok(Some(settings))
}

/// Resolves `[audit]`.
pub fn audit(resolver: &Resolver, table: file::Audit) -> Result<Audit, Problem> {
    let repository = match &table.syslog {
        Some(address) => Some(audit_repository(resolver, address)?),
        None => None,
    };
    Ok(Audit {
        repository,
        rotate_at: table.rotate_at,
        keep: table.keep,
    })
}

fn audit_repository(resolver: &Resolver, address: &str) -> Result<AuditRepository, Problem> {
    const KEY: &str = "audit.syslog";
    let Some(repository) = parse_syslog_address(address) else {
        return Err(Problem::new(
            KEY,
            "this is not a syslog address; write it like \"tls://audit.example:6514\" or \"udp://audit.example:514\"",
        ));
    };
    if repository.over_tls && !resolver.has_tls() {
        return Err(Problem::new(
            KEY,
            "a tls:// address needs [tls], which says whom to trust; add it",
        ));
    }
    Ok(repository)
}

/// Parses `tls://host:port` or `udp://host:port`. The port may be left out.
fn parse_syslog_address(address: &str) -> Option<AuditRepository> {
    let url = Url::parse(address).ok()?;
    let default_port = match url.scheme() {
        "tls" => SYSLOG_TLS_PORT,
        "udp" => SYSLOG_UDP_PORT,
        _ => return None,
    };
    Some(AuditRepository {
        // A URL has an IPv6 address in brackets.
        host: url.host_str()?.trim_matches(['[', ']']).to_owned(),
        port: url.port().unwrap_or(default_port),
        over_tls: url.scheme() == "tls",
    })
}

/// Resolves `[xua]`, if there is such a table.
pub fn xua(resolver: &mut Resolver, table: Option<file::Xua>) -> Result<Option<Xua>, Problem> {
    let Some(table) = table else {
        return Ok(None);
    };
    Ok(Some(Xua {
        trust: resolver.certificates("xua.trust", table.trust.all())?,
        audience: table.audience,
        clock_skew: table.clock_skew.unwrap_or(DEFAULT_CLOCK_SKEW),
        match_patient: table.match_patient,
    }))
}

/// Resolves `[pix]`, if there is such a table.
pub fn pix(resolver: &mut Resolver, table: Option<file::Pix>) -> Result<Option<Pix>, Problem> {
    let Some(table) = table else {
        return Ok(None);
    };
    let Oid(device) = table.device;
    Ok(Some(Pix {
        url: resolver.url("pix.url", table.url)?,
        device,
        timeout: table.timeout,
        cache_for: table.cache.unwrap_or(DEFAULT_PIX_CACHE),
    }))
}
