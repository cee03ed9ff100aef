//! The `exchanges` command shows which exchanges wait or are parked and why, and steers them.

use deferred_store::ExchangeId;
use serde_json::json;

use super::api::Api;
use super::config_file::ConfigFile;
use crate::admin::exchanges::Summary;
use crate::cli::output::{
    Format, format_time, print_field, print_json, print_line, print_list, print_optional_field,
    print_table,
};
use crate::text::word;

/// The arguments of `exchanges`, which lists the exchanges if no action is given.
#[derive(clap::Args)]
pub struct Exchanges {
    #[command(subcommand)]
    action: Option<Action>,
    /// List only those in this state
    #[arg(long, value_parser = ["waiting", "delivering", "parked", "done"])]
    state: Option<String>,
    /// List only those with this text in an id, a name or an error
    #[arg(long)]
    search: Option<String>,
    /// List at most so many, newest first
    #[arg(long, default_value = "100")]
    limit: std::num::NonZeroUsize,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

/// What `exchanges` can do with one exchange.
#[derive(clap::Subcommand)]
enum Action {
    /// Show one, with its legs and its timeline
    Show { id: ExchangeId },
    /// Send its next message now, parked or not
    Retry { id: ExchangeId },
    /// Stop waiting, and send the requester a final message
    Cancel { id: ExchangeId },
    /// Delete what a parked exchange could not deliver; the requester is never told
    Discard { id: ExchangeId },
}

impl Exchanges {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<()> {
        let api = Api::open(file).await?;
        let format = Format::from_json_flag(self.json);
        let Some(action) = self.action else {
            let filters = [("state", self.state), ("search", self.search)];
            let exchanges = api.list("/exchanges", &filters, self.limit.get()).await?;
            print_list(&exchanges, format, LIST_HEADINGS, list_row);
            return Ok(());
        };
        let exchange = action.perform(&api).await?;
        match format {
            Format::Json => print_json(&exchange),
            Format::Text => print_exchange(exchange),
        }
        Ok(())
    }
}

impl Action {
    /// Performs the action, and returns the exchange as it is afterwards.
    async fn perform(self, api: &Api) -> anyhow::Result<Summary> {
        let path = match self {
            Self::Show { id } => return api.get(&format!("/exchanges/{id}"), &[]).await,
            Self::Retry { id } => format!("/exchanges/{id}/retry"),
            Self::Cancel { id } => format!("/exchanges/{id}/cancel"),
            Self::Discard { id } => format!("/exchanges/{id}/discard"),
        };
        api.post(&path, json!({})).await
    }
}

const LIST_HEADINGS: [&str; 5] = ["ID", "OPENED", "STATE", "REQUEST", "HELD UP BY"];

fn list_row(exchange: &Summary) -> [String; 5] {
    [
        exchange.id.to_string(),
        format_time(exchange.opened),
        word(&exchange.state),
        exchange.title(),
        exchange.obstacle(),
    ]
}

/// Prints an exchange's fields, then its legs, then its history.
fn print_exchange(exchange: Summary) {
    let request = format!("{}, with the id {}", exchange.title(), exchange.request_id);
    print_field("Request", request);
    print_field("State", word(&exchange.state));
    print_optional_field("Goes to", exchange.endpoint);
    print_field("Expires", format_time(exchange.expires));
    print_field("Queued", format_args!("{} message(s)", exchange.queued));
    print_optional_field("Next try", exchange.next_attempt.map(format_time));
    print_optional_field("Last error", exchange.last_error);
    for gap in exchange.gaps {
        print_field("Gap", gap);
    }

    print_line("");
    let mut legs = Vec::new();
    for leg in exchange.legs {
        let estimate = leg.estimate.map(|time| time.readable()).unwrap_or_default();
        let reasons = leg.reasons.join("; ");
        legs.push([leg.name, leg.party, leg.state, estimate, reasons]);
    }
    print_table(["LEG", "PARTY", "STATE", "ESTIMATE", "REASON"], legs);

    print_line("");
    let events = exchange
        .history
        .into_iter()
        .map(|event| [format_time(event.at), event.times.to_string(), event.text]);
    print_table(["TIME", "TIMES", "EVENT"], events);
}
