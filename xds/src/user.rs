//! What an XUA assertion says about its user (3.40.4.1.2).

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use soap::ns::SAML;
use soap::xml::Element;

use crate::rim::Code;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct User {
    /// The Subject's NameID.
    pub id: String,
    pub issuer: String,
    pub alias: Option<String>,
    /// For display.
    pub name: Option<String>,
    pub organization: Option<String>,
    pub roles: Vec<Code>,
    pub purposes: Vec<Code>,
    /// The patients whom the assertion is for.
    pub patients: Vec<String>,
    /// Set only if the assertion was verified.
    pub valid_until: Option<DateTime<Utc>>,
}

impl User {
    /// Follows child elements only, so that nothing is read from inside a signature or an Advice.
    pub fn read(assertion: Element<'_>) -> Self {
        let values = |name: &'static str| {
            let attributes = assertion
                .children_named(SAML, "AttributeStatement")
                .flat_map(|s| s.children_named(SAML, "Attribute"));
            attributes
                .filter(move |a| a.token("Name").as_deref() == Some(name))
                .flat_map(|a| a.children_named(SAML, "AttributeValue"))
        };
        let texts = |name| {
            values(name)
                .map(Element::trimmed_text)
                .filter(|text| !text.is_empty())
        };
        // By the attribute's name, whatever the element is called: some write PurposeForUse.
        let code = |value: Element<'_>| match value.children().next() {
            Some(coded) => {
                let code = coded.token("code")?;
                let display = coded.token("displayName").unwrap_or_else(|| code.clone());
                Some(Code {
                    code,
                    display,
                    scheme: coded.token("codeSystem").unwrap_or_default(),
                })
            }
            None => Some(value.trimmed_text())
                .filter(|text| !text.is_empty())
                .map(|text| Code::new(&text, &text, "")),
        };
        let name_id = assertion
            .child(SAML, "Subject")
            .and_then(|subject| subject.child(SAML, "NameID"));
        Self {
            id: name_id.map(Element::trimmed_text).unwrap_or_default(),
            issuer: assertion
                .child(SAML, "Issuer")
                .map(Element::trimmed_text)
                .unwrap_or_default(),
            alias: name_id.and_then(|name_id| name_id.token("SPProvidedID")),
            name: texts("urn:oasis:names:tc:xspa:1.0:subject:subject-id").next(),
            organization: texts("urn:oasis:names:tc:xspa:1.0:subject:organization").next(),
            roles: values("urn:oasis:names:tc:xacml:2.0:subject:role")
                .filter_map(code)
                .collect(),
            purposes: values("urn:oasis:names:tc:xspa:1.0:subject:purposeofuse")
                .filter_map(code)
                .collect(),
            patients: texts("urn:oasis:names:tc:xacml:2.0:resource:resource-id").collect(),
            valid_until: None,
        }
    }

    pub fn is_verified(&self) -> bool {
        self.valid_until.is_some()
    }

    /// The UserName of an audit record (3.40.4.2).
    pub fn audit_name(&self) -> String {
        format!(
            "{}<{}@{}>",
            self.alias.as_deref().unwrap_or_default(),
            self.id,
            self.issuer
        )
    }
}
