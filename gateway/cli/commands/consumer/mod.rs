//! `query`, `retrieve`, `update` and `submit`: the command line as an XDS client of any endpoint.

mod connection;
mod query;
mod retrieve;
mod submit;
mod update;

use std::process::ExitCode;

pub use connection::read_assertion;
pub use query::Query;
pub use retrieve::Retrieve;
use serde_json::{Value, json};
pub use submit::Submit;
pub use update::Update;
use xds::{Deferral, HomeCommunityId, RegistryError, RegistryResponse, Status};

use super::table;
use crate::text::one_line;

/// 2 is taken: it means that the command line itself was wrong.
fn exit_code(status: Status) -> ExitCode {
    ExitCode::from(match status {
        Status::Success => 0,
        Status::Failure => 1,
        Status::PartialSuccess => 3,
    })
}

fn home(text: &str) -> Result<HomeCommunityId, &'static str> {
    HomeCommunityId::parse(text).ok_or("write it like urn:oid:2.999.1")
}

/// One message's outcome. As JSON it is one line, with the fields of `content`; otherwise `show` prints the content.
fn report(
    as_json: bool,
    status: Status,
    errors: &[RegistryError],
    deferral: Option<&Deferral>,
    mut content: Value,
    show: impl FnOnce(),
) {
    if as_json {
        (content["status"], content["errors"], content["deferred"]) =
            (json!(status), json!(errors), json!(deferral));
        return table::json(&content);
    }
    show();
    for error in errors {
        let (severity, location) = (
            if error.is_error() { "error" } else { "warning" },
            error.location.as_ref().map(|at| format!(" [{at}]")),
        );
        eprintln!(
            "{}",
            one_line(&format!(
                "{severity}: {}: {}{}",
                error.code,
                error.context,
                location.unwrap_or_default()
            ))
        );
    }
    if let Some(Deferral { reasons, estimate }) = deferral {
        let estimate = estimate
            .as_ref()
            .map(|estimate| format!(", by about {} UTC", estimate.readable()))
            .unwrap_or_default();
        eprintln!(
            "More will follow{estimate}. {}",
            one_line(&reasons.join("; "))
        );
    }
}

/// The outcome of a submission or an update.
fn report_change(
    as_json: bool,
    response: &RegistryResponse,
    content: Value,
    show: impl FnOnce(),
) -> ExitCode {
    let status = if response.is_success() {
        Status::Success
    } else {
        Status::Failure
    };
    report(
        as_json,
        status,
        &response.errors,
        None,
        if response.is_success() {
            content
        } else {
            json!({})
        },
        || {
            if response.is_success() {
                show()
            } else {
                eprintln!("Nothing was changed.")
            }
        },
    );
    exit_code(status)
}
