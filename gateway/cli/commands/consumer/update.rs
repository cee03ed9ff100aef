//! `update`: reads an entry's latest version, changes some attributes, and sends ITI-92.

use std::process::ExitCode;

use anyhow::{Context, anyhow, bail, ensure};
use serde_json::json;
use xds::HomeCommunityId;
use xds::rim::{Code, RegistryObject, entry};

use super::connection::{Connection, Options};
use super::{home, report_change};
use crate::cli::commands::ConfigFile;
use crate::cli::commands::table::line;

#[derive(clap::Args)]
pub struct Update {
    /// The document's uniqueId
    unique_id: String,
    /// Its community; by default, the gateway's own
    #[arg(long, value_parser = home)]
    home: Option<HomeCommunityId>,
    #[command(flatten)]
    attributes: Attributes,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
pub struct Attributes {
    /// The title
    #[arg(long)]
    title: Option<String>,
    /// N, R or V; or any code^display^scheme
    #[arg(long, value_name = "CODE")]
    confidentiality: Option<String>,
    /// Any code or slot, like typeCode=code^display^scheme or serviceStopTime=20270131. Repeat it for
    /// several values; an empty value removes the attribute
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// The submission's sourceId; by default, the OID of the gateway's community
    #[arg(long, value_name = "OID")]
    source_id: Option<String>,
}

pub fn assignment(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(name, value)| (name.trim().to_owned(), value.to_owned()))
        .ok_or("write NAME=VALUE")
}

impl Attributes {
    pub fn source_id(&self, connection: &Connection) -> anyhow::Result<String> {
        self.source_id
            .clone()
            .or(connection.home(None).map(|home| home.oid().to_owned()))
            .context("with --url, give --source-id: the OID of this system")
    }

    pub fn apply(&self, object: &mut RegistryObject) -> anyhow::Result<()> {
        let shorthand = [
            ("title", &self.title),
            ("confidentialityCode", &self.confidentiality),
        ];
        let shorthand = shorthand
            .into_iter()
            .filter_map(|(name, value)| Some((name, value.as_deref()?)));
        let all: Vec<_> = shorthand
            .chain(
                self.set
                    .iter()
                    .map(|(name, value)| (name.as_str(), value.as_str())),
            )
            .collect();
        for &(name, _) in &all {
            let values: Vec<_> = all
                .iter()
                .filter(|(other, value)| other.eq_ignore_ascii_case(name) && !value.is_empty())
                .map(|(_, value)| *value)
                .collect();
            let known = rmu::Locks::ATTRIBUTES
                .into_iter()
                .chain(["sourcePatientId"])
                .find(|known| known.eq_ignore_ascii_case(name));
            match (
                known,
                entry::CODES.iter().find(|(code, _)| Some(*code) == known),
            ) {
                (_, Some(&(_, scheme))) => {
                    let codes = values
                        .iter()
                        .map(|text| code(object, scheme, text))
                        .collect::<anyhow::Result<Vec<_>>>()?;
                    object.set_codes(scheme, &codes);
                }
                (Some("title"), _) => {
                    object.details.name = values.iter().map(|&text| text.into()).collect()
                }
                (Some("comments"), _) => {
                    object.details.description = values.iter().map(|&text| text.into()).collect()
                }
                (Some("author"), _) => object.set_authors(&values),
                (Some("mimeType"), _) => object.set_mime_type(&values.concat()),
                (Some("referenceIdList"), _) => {
                    object.details.set(entry::REFERENCE_ID_LIST, values)
                }
                (Some(slot), _) if slot.ends_with("Time") => {
                    let times = values.iter().map(|text| {
                        super::query::date(text)
                            .map(|time| time.to_string())
                            .map_err(|mistake| anyhow!(mistake))
                    });
                    object
                        .details
                        .set(slot, times.collect::<anyhow::Result<Vec<_>>>()?);
                }
                (Some(slot), _) => object.details.set(slot, values),
                (None, _) if name.starts_with("urn:") => object.details.set(name, values),
                (None, _) => {
                    bail!(
                        "{name} is neither a slot's URN nor one of {}",
                        rmu::Locks::ATTRIBUTES.join(", ")
                    )
                }
            }
        }
        Ok(())
    }
}

/// N, R and V are HL7's codes, and must not pass for those of a community that uses others.
fn code(object: &RegistryObject, scheme: &str, text: &str) -> anyhow::Result<Code> {
    let Some(code) = Code::confidentiality(text).filter(|_| scheme == entry::CONFIDENTIALITY_CODE)
    else {
        return text.parse().map_err(|mistake: String| anyhow!(mistake));
    };
    match object
        .codes(scheme)
        .find(|present| present.scheme != code.scheme && *present != Code::unknown())
    {
        Some(present) => bail!(
            "the entry's confidentiality is coded in {0}; write the new code as code^display^{0}",
            crate::text::one_line(&present.scheme)
        ),
        None => Ok(code),
    }
}

impl Update {
    pub async fn run(self, file: &ConfigFile) -> anyhow::Result<ExitCode> {
        let Attributes {
            title,
            confidentiality,
            set,
            ..
        } = &self.attributes;
        ensure!(
            title.is_some() || confidentiality.is_some() || !set.is_empty(),
            "name a change: --title, --confidentiality or --set"
        );
        let connection = self.options.connect(file, "/iti92").await?;
        let (source_id, home) = (
            self.attributes.source_id(&connection)?,
            connection.home(self.home),
        );
        let mut entry = connection.entry(home.clone(), &self.unique_id).await?;
        entry.home = entry.home.or(home);
        self.attributes.apply(&mut entry)?;
        let version = entry.version.unwrap_or(1).saturating_add(1);
        let response = connection
            .client
            .update(&connection.url, &source_id, entry)
            .await?;
        let content = json!({ "unique_id": self.unique_id, "version": version });
        Ok(report_change(self.options.json, &response, content, || {
            line(format_args!(
                "{} is now at version {version}.",
                self.unique_id
            ))
        }))
    }
}
