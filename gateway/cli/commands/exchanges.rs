//! `exchanges`: what waits, what is parked, and why.

use deferred_store::ExchangeId;
use serde_json::json;

use super::ConfigFile;
use super::api::Api;
use super::table::{self, facts, line, table, time};
use crate::admin::exchanges::Summary;
use crate::text::word;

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
        let exchange: Summary = match self.action {
            Some(Action::Show { id }) => api.get(&format!("/exchanges/{id}"), &[]).await?,
            Some(Action::Retry { id }) => {
                api.post(&format!("/exchanges/{id}/retry"), json!({}))
                    .await?
            }
            Some(Action::Cancel { id }) => {
                api.post(&format!("/exchanges/{id}/cancel"), json!({}))
                    .await?
            }
            Some(Action::Discard { id }) => {
                api.post(&format!("/exchanges/{id}/discard"), json!({}))
                    .await?
            }
            None => {
                let row = |e: &Summary| {
                    [
                        e.id.to_string(),
                        time(e.opened),
                        word(&e.state),
                        e.title(),
                        e.obstacle(),
                    ]
                };
                let parameters = [("state", self.state), ("search", self.search)];
                return api
                    .list(
                        "/exchanges",
                        &parameters,
                        self.limit.get(),
                        self.json,
                        ["ID", "OPENED", "STATE", "REQUEST", "HELD UP BY"],
                        row,
                    )
                    .await;
            }
        };
        if self.json {
            table::json(&exchange)
        } else {
            show(exchange)
        }
        Ok(())
    }
}

fn show(exchange: Summary) {
    facts([
        (
            "Request",
            Some(format!(
                "{}, with the id {}",
                exchange.title(),
                exchange.request_id
            )),
        ),
        ("State", Some(word(&exchange.state))),
        ("Goes to", exchange.endpoint),
        ("Expires", Some(time(exchange.expires))),
        ("Queued", Some(format!("{} message(s)", exchange.queued))),
        ("Next try", exchange.next_attempt.map(time)),
        ("Last error", exchange.last_error),
    ]);
    facts(exchange.gaps.into_iter().map(|gap| ("Gap", Some(gap))));
    line("");
    let legs = exchange.legs.into_iter().map(|leg| {
        [
            leg.name,
            leg.party,
            leg.state,
            leg.estimate.map(|e| e.readable()).unwrap_or_default(),
            leg.reasons.join("; "),
        ]
    });
    table(["LEG", "PARTY", "STATE", "ESTIMATE", "REASON"], legs);
    line("");
    table(
        ["TIME", "TIMES", "EVENT"],
        exchange
            .history
            .into_iter()
            .map(|event| [time(event.at), event.times.to_string(), event.text]),
    );
}
