//! The `update` command reads an entry's latest version, changes some attributes, and sends ITI-92.

use std::process::ExitCode;

use anyhow::ensure;
use serde_json::json;
use xds::HomeCommunityId;

use super::attributes::Attributes;
use super::connection_options::ConnectionOptions;
use super::parse;
use super::report::report_change;
use crate::cli::commands::config_file::ConfigFile;
use crate::cli::output::print_line;

/// The arguments of `update`.
#[derive(clap::Args)]
pub struct Update {
    /// The document's uniqueId
    unique_id: String,
    /// Its community; by default, the gateway's own
    #[arg(long, value_parser = parse::home)]
    home: Option<HomeCommunityId>,
    #[command(flatten)]
    attributes: Attributes,
    #[command(flatten)]
    options: ConnectionOptions,
}

impl Update {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<ExitCode> {
        ensure!(
            self.attributes.has_changes(),
            "name a change: --title, --confidentiality or --set"
        );
        let connection = self.options.connect(file, "/iti92").await?;
        let source_id = self.attributes.source_id(&connection)?;
        let home = self.home.or_else(|| connection.gateway_home());
        let unique_id = self.unique_id;

        let mut entry = connection.latest_entry(home.clone(), &unique_id).await?;
        entry.home = entry.home.or(home);
        self.attributes.apply(&mut entry)?;
        let new_version = entry.version.unwrap_or(1).saturating_add(1);
        let response = connection
            .client
            .update(&connection.url, &source_id, entry)
            .await?;

        let content = json!({ "unique_id": unique_id, "version": new_version });
        let print_content =
            || print_line(format_args!("{unique_id} is now at version {new_version}."));
        Ok(report_change(
            self.options.format(),
            &response,
            content,
            print_content,
        ))
    }
}
