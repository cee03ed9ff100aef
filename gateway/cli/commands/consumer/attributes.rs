//! Sets the attributes of a DocumentEntry from the options of `submit` and `update`.

use anyhow::{Context, anyhow, bail};
use xds::rim::{Code, RegistryObject, entry};

use super::connection::Connection;
use super::parse::{self, Assignment};
use crate::text::one_line;

/// The options that describe an entry and its submission.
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
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse::assignment)]
    set: Vec<Assignment>,
    /// The submission's sourceId; by default, the OID of the gateway's community
    #[arg(long, value_name = "OID")]
    source_id: Option<String>,
}

impl Attributes {
    /// Returns whether the options set any attribute of the entry.
    pub fn has_changes(&self) -> bool {
        self.title.is_some() || self.confidentiality.is_some() || !self.set.is_empty()
    }

    /// Returns the submission's sourceId: `--source-id`, or else the OID of the gateway's community.
    pub fn source_id(&self, connection: &Connection) -> anyhow::Result<String> {
        if let Some(source_id) = &self.source_id {
            return Ok(source_id.clone());
        }
        let home = connection
            .gateway_home()
            .context("with --url, give --source-id: the OID of this system")?;
        Ok(home.oid().to_owned())
    }

    /// Replaces each attribute that the options name with all the non-empty values that they give it.
    pub fn apply(&self, object: &mut RegistryObject) -> anyhow::Result<()> {
        let assignments = self.assignments();
        for Assignment { name, .. } in &assignments {
            let values: Vec<_> = assignments
                .iter()
                .filter(|other| other.name.eq_ignore_ascii_case(name) && !other.value.is_empty())
                .map(|other| other.value.as_str())
                .collect();
            set_attribute(object, name, &values)?;
        }
        Ok(())
    }

    /// Returns `--title` and `--confidentiality` as the assignments that they stand for, and then those of `--set`.
    fn assignments(&self) -> Vec<Assignment> {
        let mut assignments = Vec::new();
        if let Some(title) = &self.title {
            assignments.push(Assignment {
                name: "title".to_owned(),
                value: title.clone(),
            });
        }
        if let Some(code) = &self.confidentiality {
            assignments.push(Assignment {
                name: "confidentialityCode".to_owned(),
                value: code.clone(),
            });
        }
        assignments.extend_from_slice(&self.set);
        assignments
    }
}

/// Replaces the values of an attribute, which is named as IHE names it, in any case, or by the URN of a slot.
fn set_attribute(object: &mut RegistryObject, name: &str, values: &[&str]) -> anyhow::Result<()> {
    let known = rmu::Locks::ATTRIBUTES
        .into_iter()
        .chain(["sourcePatientId"])
        .find(|attribute| attribute.eq_ignore_ascii_case(name));
    match known {
        Some(attribute) => set_known_attribute(object, attribute, values)?,
        None if name.starts_with("urn:") => object.details.set(name, values.iter().copied()),
        None => bail!(
            "{name} is neither a slot's URN nor one of {}",
            rmu::Locks::ATTRIBUTES.join(", ")
        ),
    }
    Ok(())
}

/// Replaces the values of one of IHE's attributes, wherever ebRIM keeps it.
fn set_known_attribute(
    object: &mut RegistryObject,
    attribute: &str,
    values: &[&str],
) -> anyhow::Result<()> {
    if let Some(&(_, scheme)) = entry::CODES.iter().find(|(name, _)| *name == attribute) {
        let mut codes = Vec::new();
        for text in values {
            codes.push(parse_code(object, scheme, text)?);
        }
        object.set_codes(scheme, &codes);
        return Ok(());
    }
    let texts = values.iter().copied();
    match attribute {
        "title" => object.details.name = texts.map(Into::into).collect(),
        "comments" => object.details.description = texts.map(Into::into).collect(),
        "author" => object.set_authors(values),
        "mimeType" => object.set_mime_type(&values.concat()),
        "referenceIdList" => object.details.set(entry::REFERENCE_ID_LIST, texts),
        slot if slot.ends_with("Time") => object.details.set(slot, parse_times(values)?),
        slot => object.details.set(slot, texts),
    }
    Ok(())
}

/// Converts dates, as the user writes them, to the DTM form that a slot holds.
fn parse_times(values: &[&str]) -> anyhow::Result<Vec<String>> {
    let mut times = Vec::new();
    for text in values {
        let time = parse::date(text).map_err(|mistake| anyhow!(mistake))?;
        times.push(time.to_string());
    }
    Ok(times)
}

/// Parses `code^display^scheme` for the classification `scheme`. A confidentiality may also be N, R or V.
fn parse_code(object: &RegistryObject, scheme: &str, text: &str) -> anyhow::Result<Code> {
    if scheme == entry::CONFIDENTIALITY_CODE
        && let Some(code) = Code::confidentiality(text)
    {
        ensure_same_code_system(object, &code)?;
        return Ok(code);
    }
    text.parse().map_err(|mistake: String| anyhow!(mistake))
}

/// Fails if the entry's confidentiality is in another code system than the `new` code. N, R and V are HL7's codes,
/// and must not pass for those of a community that uses others.
fn ensure_same_code_system(object: &RegistryObject, new: &Code) -> anyhow::Result<()> {
    for present in object.codes(entry::CONFIDENTIALITY_CODE) {
        if present.scheme != new.scheme && present != Code::unknown() {
            let system = one_line(&present.scheme);
            bail!(
                "the entry's confidentiality is coded in {system}; write the new code as code^display^{system}"
            );
        }
    }
    Ok(())
}
