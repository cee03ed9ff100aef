//! `check --probe` tries every URL that the gateway calls, and says at which step a call would fail.

mod steps;
mod targets;

use futures_util::future::join_all;
use soap::Assertions;

use self::steps::StepFailure;
use self::targets::Target;
use crate::cli::output::print_line;
use crate::config::Config;

/// Probes all URLs at once, and prints the outcome of each. Returns how many failed.
pub async fn run(config: &Config, assertions: Option<&Assertions>) -> usize {
    let targets = targets::all(config);
    let probes = targets
        .iter()
        .map(|target| steps::probe(config, target, assertions));
    let outcomes = join_all(probes).await;

    let mut failed = 0;
    for (Target { name, url, .. }, outcome) in targets.iter().zip(outcomes) {
        match outcome {
            Ok(None) => print_line(format_args!("ok      {name}, {url}")),
            Ok(Some(caveat)) => print_line(format_args!("ok      {name}, {url} ({caveat})")),
            Err(StepFailure { step, cause }) => {
                print_line(format_args!("FAILED  {name}, {url}"));
                print_line(format_args!("        at the {step} step: {cause}"));
                failed += 1;
            }
        }
    }
    failed
}
