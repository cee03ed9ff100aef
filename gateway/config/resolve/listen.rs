//! Resolves `[listen]`, and the token that guards the admin listener.

use std::collections::HashSet;

use super::resolver::Resolver;
use crate::config::file;
use crate::config::finding::Problem;
use crate::config::settings::Listen;
use crate::config::values::{Address, HttpUrl};

/// Checks that each listener has an address of its own, which does not expose patient data.
pub fn resolve(
    resolver: &mut Resolver,
    table: file::Listen,
    partners: &[file::Partner],
) -> Result<Listen, Problem> {
    let Address(local) = table.local;
    let Address(partner) = table.partner;
    let Address(admin) = table.admin;
    let may_leave_loopback = resolver.has_tls() || table.allow_plain_http;
    let mut taken = HashSet::new();
    for (key, address) in [
        ("listen.local", local),
        ("listen.partner", partner),
        ("listen.admin", admin),
    ] {
        if !address.ip().is_loopback() && !may_leave_loopback {
            let text = format!(
                "{address} is beyond loopback, and would carry patient data in the clear; add [tls], or `allow_plain_http = true`"
            );
            return Err(Problem::new(key, text));
        }
        // With port 0 the system chooses a free one.
        if address.port() != 0 && !taken.insert(address) {
            let text = format!("two listeners have the address {address}; give each its own port");
            return Err(Problem::new(key, text));
        }
    }
    if partner.ip().is_unspecified() && table.partner_url.is_none() && !partners.is_empty() {
        resolver.warn(
            "listen.partner",
            "partners cannot send Deferred Results to this address; set `partner_url`",
        );
    }
    Ok(Listen {
        local,
        partner,
        admin,
        local_url: table.local_url.map(|HttpUrl(url)| url),
        partner_url: table.partner_url.map(|HttpUrl(url)| url),
    })
}

/// Fetches the admin API's token if one is configured, and checks that it is strong enough.
pub fn admin_token(resolver: &Resolver, table: file::Admin) -> Result<Option<String>, Problem> {
    const KEY: &str = "admin.token";
    let Some(secret) = table.token else {
        return Ok(None);
    };
    let token = resolver.secret(KEY, &secret)?;
    let is_strong = token.len() >= 20 && token.bytes().all(|byte| byte.is_ascii_graphic());
    if !is_strong {
        return Err(Problem::new(
            KEY,
            "the token needs at least 20 characters, in ASCII and without spaces",
        ));
    }
    Ok(Some(token))
}
