//! Reads what an XUA assertion says about its user (3.40.4.1.2).

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use soap::ns::SAML;
use soap::xml::Element;

use crate::rim::Code;

// The names of the SAML attributes that are read.
const SUBJECT_ID: &str = "urn:oasis:names:tc:xspa:1.0:subject:subject-id";
const ORGANIZATION: &str = "urn:oasis:names:tc:xspa:1.0:subject:organization";
const ROLE: &str = "urn:oasis:names:tc:xacml:2.0:subject:role";
const PURPOSE_OF_USE: &str = "urn:oasis:names:tc:xspa:1.0:subject:purposeofuse";
const RESOURCE_ID: &str = "urn:oasis:names:tc:xacml:2.0:resource:resource-id";

/// The user on whose behalf a request is made, as a SAML assertion describes them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct User {
    /// The Subject's NameID.
    pub id: String,
    /// The assertion's Issuer.
    pub issuer: String,
    /// The SPProvidedID of the NameID.
    pub alias: Option<String>,
    /// The user's name, for display.
    pub name: Option<String>,
    /// The name of the user's organization.
    pub organization: Option<String>,
    /// The user's roles.
    pub roles: Vec<Code>,
    /// The purposes of use.
    pub purposes: Vec<Code>,
    /// The patients whom the assertion is for.
    pub patients: Vec<String>,
    /// When the assertion expires. This is set only if the assertion was verified.
    pub valid_until: Option<DateTime<Utc>>,
}

impl User {
    /// Reads the user from an assertion, without verifying it.
    ///
    /// It follows child elements only, so that nothing is read from inside a signature or an
    /// Advice.
    pub fn read(assertion: Element<'_>) -> Self {
        let issuer = assertion.child(SAML, "Issuer");
        let name_id = assertion
            .child(SAML, "Subject")
            .and_then(|subject| subject.child(SAML, "NameID"));
        Self {
            id: name_id.map(Element::trimmed_text).unwrap_or_default(),
            issuer: issuer.map(Element::trimmed_text).unwrap_or_default(),
            alias: name_id.and_then(|name_id| name_id.token("SPProvidedID")),
            name: attribute_texts(assertion, SUBJECT_ID).next(),
            organization: attribute_texts(assertion, ORGANIZATION).next(),
            roles: attribute_codes(assertion, ROLE),
            purposes: attribute_codes(assertion, PURPOSE_OF_USE),
            patients: attribute_texts(assertion, RESOURCE_ID).collect(),
            valid_until: None,
        }
    }

    /// Whether the assertion was verified.
    pub fn is_verified(&self) -> bool {
        self.valid_until.is_some()
    }

    /// Returns the UserName for an audit record (3.40.4.2).
    pub fn audit_name(&self) -> String {
        format!(
            "{}<{}@{}>",
            self.alias.as_deref().unwrap_or_default(),
            self.id,
            self.issuer
        )
    }
}

/// Returns the AttributeValue elements of every Attribute with this name.
fn attribute_values<'a>(assertion: Element<'a>, name: &str) -> impl Iterator<Item = Element<'a>> {
    assertion
        .children_named(SAML, "AttributeStatement")
        .flat_map(|statement| statement.children_named(SAML, "Attribute"))
        .filter(move |attribute| attribute.token("Name").as_deref() == Some(name))
        .flat_map(|attribute| attribute.children_named(SAML, "AttributeValue"))
}

fn attribute_texts(assertion: Element<'_>, name: &str) -> impl Iterator<Item = String> {
    attribute_values(assertion, name)
        .map(Element::trimmed_text)
        .filter(|text| !text.is_empty())
}

fn attribute_codes(assertion: Element<'_>, name: &str) -> Vec<Code> {
    attribute_values(assertion, name)
        .filter_map(read_code)
        .collect()
}

/// Reads an AttributeValue that holds a coded element, or a code as plain text.
fn read_code(value: Element<'_>) -> Option<Code> {
    // The element's name is ignored, since some write PurposeForUse for PurposeOfUse.
    if let Some(coded) = value.children().next() {
        let code = coded.token("code")?;
        let display = coded.token("displayName").unwrap_or_else(|| code.clone());
        let scheme = coded.token("codeSystem").unwrap_or_default();
        return Some(Code {
            code,
            scheme,
            display,
        });
    }
    let text = value.trimmed_text();
    if text.is_empty() {
        return None;
    }
    Some(Code::new(&text, &text, ""))
}
