//! The errors that several actors give, and what is done to errors before they leave.

use std::time::Duration;

use deferred_store::{Exchange, Side};
use soap::Fault;
use url::Url;
use xds::{Answer, ErrorCode, HomeCommunityId, RegistryError};

/// Logs the cause, and returns a Receiver fault, which tells the sender to try again and nothing about us.
pub fn unavailable(cause: impl std::fmt::Display) -> Fault {
    tracing::error!("a request was refused: {cause}");
    Fault::receiver("the gateway cannot store or read its records just now; try again later")
}

/// Keeps a task that could not be recorded from being done again and again at full speed.
pub async fn pause_after(error: deferred_store::Error) {
    if let deferred_store::Error::Store(error) = error {
        tracing::error!("{error}");
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

/// The error for a query by identifier that names no community.
pub fn missing_home() -> RegistryError {
    RegistryError::new(
        ErrorCode::XDSMissingHomeCommunityId,
        "a query without a patient id needs the attribute home on its AdhocQuery",
    )
}

/// The error for a source that defers though it was not asked to (invariant 1).
pub fn incomplete(source: &str, home: &HomeCommunityId) -> RegistryError {
    let context = format!(
        "the results are incomplete: {source} has more, but gives them only to a Deferred-Capable request"
    );
    RegistryError::new(ErrorCode::XDSRegistryError, context).at(home)
}

/// As Responding Gateway, locates every error of an answer at our community, `home` (3.38.4.1.3).
pub fn locate_errors<C>(answer: &mut Answer<C>, exchange: &Exchange, home: &HomeCommunityId) {
    if exchange.side == Side::Responding
        && let Some(request) = &exchange.request
    {
        xds::stamp_errors(&mut answer.results.errors, home, request.documents());
    }
}

/// Takes internal addresses out of an error that goes to a partner: every URL, and the host of `url`.
pub fn conceal(error: &mut RegistryError, url: &Url) {
    let Some(host) = url.host_str() else {
        return;
    };
    // A bare name such as "registry" is also a word, so it counts only with its port.
    let address = if host.contains(['.', ':']) {
        host.to_owned()
    } else {
        format!("{host}:{}", url.port_or_known_default().unwrap_or_default())
    };
    rewrite_texts(error, |text| {
        let mut words = Vec::new();
        for word in text.split(' ') {
            let is_internal = word.contains("://") || word.contains(&address);
            words.push(if is_internal { "(internal)" } else { word });
        }
        words.join(" ")
    });
}

/// Rewrites each free text of an error.
pub fn rewrite_texts(error: &mut RegistryError, rewrite: impl Fn(&str) -> String) {
    error.context = rewrite(&error.context);
    error.text = rewrite(&error.text);
    if let Some(location) = &mut error.location {
        *location = rewrite(location);
    }
}
