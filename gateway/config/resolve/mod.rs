//! Turns the file as written into a configuration whose parts are known to fit together.
//!
//! The first mistake ends the work, so the order of the steps decides which one is reported.

mod backend;
mod listen;
mod peers;
mod resolver;
mod scans;
mod services;
mod tls;

use std::path::Path;

use self::resolver::Resolver;
use crate::config::file::File;
use crate::config::finding::Problem;
use crate::config::settings::{Config, LogFormat};
use crate::config::values::{Oid, Word};
use crate::transport::outbound::Http;

/// Resolves a file whose paths are relative to `directory`.
///
/// The warnings are returned beside the configuration, for the caller to find their lines.
pub fn config(file: File, directory: &Path) -> Result<(Config, Vec<Problem>), Problem> {
    let mut resolver = Resolver::new(directory, &file);
    let home = file.community.id;

    // Most of the later steps depend on whether there is TLS.
    resolver.tls = tls::load(&mut resolver, file.tls)?;
    let listen = listen::resolve(&mut resolver, file.listen, &file.partner)?;
    let consumers = peers::consumers(&mut resolver, file.consumer)?;
    let partners = peers::partners(&mut resolver, file.partner, &home)?;
    let backend = backend::resolve(&mut resolver, file.backend, &home)?;
    let webhook = services::webhook(&mut resolver, &file.responding)?;
    let admin_token = listen::admin_token(&resolver, file.admin)?;
    let postgres = services::postgres(&resolver, file.store, &backend)?;
    let scans = scans::resolve(file.scans)?;
    let audit = services::audit(&resolver, file.audit)?;
    let xua = services::xua(&mut resolver, file.xua)?;
    let pix = services::pix(&mut resolver, file.pix)?;
    let http =
        Http::new(resolver.tls.as_ref(), None).map_err(|error| Problem::new("tls", error))?;

    let config = Config {
        data_dir: directory.join(file.data_dir.unwrap_or("data".into())),
        postgres,
        name: file.community.name.unwrap_or_else(|| home.to_string()),
        home,
        listen,
        tls: resolver.tls,
        consumers,
        partners,
        backend,
        responding: file.responding,
        deferred: file.deferred,
        limits: file.limits,
        audit,
        xua,
        pix,
        patient_domain: file.community.patient_domain.map(|Oid(oid)| oid),
        log_format: file.log.format.map_or(LogFormat::Text, Word::into_inner),
        webhook,
        admin_token,
        scans,
        http,
        warnings: Vec::new(),
    };
    Ok((config, resolver.warnings))
}
