//! Resolves `[backend]`: this community's registry and repositories.

use std::collections::BTreeMap;

use xds::HomeCommunityId;

use super::resolver::Resolver;
use crate::config::file::{self, BackendKind, Patients};
use crate::config::finding::Problem;
use crate::config::settings::{Backend, Registry};
use crate::config::values::Word;

/// Resolves the backend of the community `home`.
pub fn resolve(
    resolver: &mut Resolver,
    table: file::Backend,
    home: &HomeCommunityId,
) -> Result<Backend, Problem> {
    refuse_keys_of_other_kinds(&table)?;
    let registry = match table.kind.into_inner() {
        BackendKind::None => Registry::None,
        BackendKind::Xds => external_registry(resolver, &table)?,
        BackendKind::Embedded => Registry::Embedded(embedded_policy(&table, home)?),
    };
    let mut repositories = BTreeMap::new();
    for (id, url) in table.repositories {
        repositories.insert(id, resolver.url("backend.repositories", url)?);
    }
    Ok(Backend {
        registry,
        repositories,
        timeout: table.timeout,
    })
}

/// Refuses a key that would have no effect with the table's `kind`.
fn refuse_keys_of_other_kinds(table: &file::Backend) -> Result<(), Problem> {
    let kind = table.kind.into_inner();
    if kind != BackendKind::Xds {
        if table.registry.is_some() {
            return Err(needs_kind("registry", "xds"));
        }
        if table.update.is_some() {
            return Err(needs_kind("update", "xds"));
        }
        if table.submit.is_some() {
            return Err(needs_kind("submit", "xds"));
        }
    }
    // The embedded registry may have external repositories too.
    if kind == BackendKind::None && !table.repositories.is_empty() {
        return Err(needs_kind("repositories", "xds"));
    }
    if kind != BackendKind::Embedded {
        if table.repository_id.is_some() {
            return Err(needs_kind("repository_id", "embedded"));
        }
        if table.patients.is_some() {
            return Err(needs_kind("patients", "embedded"));
        }
        if table.locked.is_some() {
            return Err(needs_kind("locked", "embedded"));
        }
    }
    Ok(())
}

/// The error for a key that belongs to another kind of backend.
fn needs_kind(key: &str, kind: &str) -> Problem {
    Problem::new(
        format!("backend.{key}"),
        format!("`{key}` would have no effect; set `kind = \"{kind}\"`, or remove it"),
    )
}

fn external_registry(resolver: &mut Resolver, table: &file::Backend) -> Result<Registry, Problem> {
    let Some(query) = table.registry.clone() else {
        return Err(Problem::new(
            "backend.kind",
            "an xds backend needs `registry`, the URL of its ITI-18; add it",
        ));
    };
    Ok(Registry::Xds {
        query: resolver.url("backend.registry", query)?,
        update: resolver.optional_url("backend.update", table.update.clone())?,
        submit: resolver.optional_url("backend.submit", table.submit.clone())?,
    })
}

/// Resolves the keys of the embedded registry and repository.
fn embedded_policy(
    table: &file::Backend,
    home: &HomeCommunityId,
) -> Result<registry::Policy, Problem> {
    let repository_id = match &table.repository_id {
        Some(id) => id.clone(),
        None => format!("{}.1", home.oid()),
    };
    if !xds::is_oid(&repository_id) {
        return Err(Problem::new(
            "backend.repository_id",
            "the repository's id must be an OID of at most 64 characters, like \"2.999.1.1\"",
        ));
    }
    let locks = rmu::Locks::new(table.locked.clone().unwrap_or_default()).map_err(|name| {
        let attributes = rmu::Locks::ATTRIBUTES.join(", ");
        let text = format!("{name:?} is neither a slot's URN nor one of {attributes}");
        Problem::new("backend.locked", text)
    })?;
    Ok(registry::Policy {
        repository_id,
        listed_patients_only: matches!(table.patients, Some(Word(Patients::Listed))),
        locks,
    })
}
