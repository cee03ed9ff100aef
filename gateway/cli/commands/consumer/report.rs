//! Reports the status, errors and deferral of the messages that a consumer command receives.

use std::process::ExitCode;

use serde_json::{Value, json};
use xds::{Answer, Deferral, ErrorCode, RegistryError, RegistryResponse, Status};

use crate::cli::output::{Format, print_json};
use crate::text::one_line;

/// What one message says besides its content.
pub struct Report<'a> {
    pub status: Status,
    errors: &'a [RegistryError],
    deferral: Option<&'a Deferral>,
}

impl<'a> Report<'a> {
    pub fn of_answer<C>(answer: &'a Answer<C>) -> Self {
        Self {
            status: answer.results.status(),
            errors: &answer.results.errors,
            deferral: answer.deferral.as_ref(),
        }
    }

    /// Prints one line of JSON: the fields of the object `content`, and those of the report.
    pub fn print_json_with(&self, mut content: Value) {
        content["status"] = json!(self.status);
        content["errors"] = json!(self.errors);
        content["deferred"] = json!(self.deferral);
        print_json(&content);
    }

    /// Prints the errors and warnings on standard error, and whether more will follow.
    pub fn print_remarks(&self) {
        for error in self.errors {
            print_registry_error(error);
        }
        if let Some(deferral) = self.deferral {
            print_deferral(deferral);
        }
    }
}

/// Reports the outcome of a submission or an update, and returns the command's exit code.
///
/// The change itself is described only if it succeeded: by `content` in JSON, and by `print_content` in text.
pub fn report_change(
    format: Format,
    response: &RegistryResponse,
    content: Value,
    print_content: impl FnOnce(),
) -> ExitCode {
    let succeeded = response.is_success();
    let report = Report {
        status: if succeeded {
            Status::Success
        } else {
            Status::Failure
        },
        errors: &response.errors,
        deferral: None,
    };
    match format {
        Format::Json if succeeded => report.print_json_with(content),
        Format::Json => report.print_json_with(json!({})),
        Format::Text => {
            if succeeded {
                print_content();
            } else if !may_have_been_applied(response) {
                eprintln!("Nothing was changed.");
            }
            report.print_remarks();
        }
    }
    exit_code(report.status)
}

/// Whether a gateway forwarded the change and got no answer. Its error then says what it knows.
fn may_have_been_applied(response: &RegistryResponse) -> bool {
    response
        .errors
        .iter()
        .any(|error| error.has_code(ErrorCode::XDSUnavailableCommunity))
}

/// Returns the exit code for a status. It is never 2, which means that the command line itself was wrong.
pub fn exit_code(status: Status) -> ExitCode {
    match status {
        Status::Success => ExitCode::from(0),
        Status::Failure => ExitCode::from(1),
        Status::PartialSuccess => ExitCode::from(3),
    }
}

fn print_registry_error(error: &RegistryError) {
    let severity = if error.is_error() { "error" } else { "warning" };
    let location = match &error.location {
        Some(location) => format!(" [{location}]"),
        None => String::new(),
    };
    let text = format!("{severity}: {}: {}{location}", error.code, error.context);
    eprintln!("{}", one_line(&text));
}

fn print_deferral(deferral: &Deferral) {
    let estimate = match &deferral.estimate {
        Some(time) => format!(", by about {} UTC", time.readable()),
        None => String::new(),
    };
    let reasons = one_line(&deferral.reasons.join("; "));
    eprintln!("More will follow{estimate}. {reasons}");
}
