//! The demo's identity provider, which vouches for one fictitious user.

use anyhow::Context;
use chrono::{SecondsFormat, TimeDelta, Utc};
use soap::Assertions;
use soap::xml::Document;

use crate::identity::xua::signature;

/// The audience that the assertion names, and that the demo's gateways require.
pub const AUDIENCE: &str = "urn:example:xca-demo";

/// A signed SAML assertion, as text and in the form that a client sends.
pub struct SignedAssertion {
    pub xml: String,
    pub parsed: Assertions,
}

/// Issues an assertion that lets the user see one patient's documents for a day, signed with this key.
pub fn issue_assertion(patient_id: &str, key_pem: &str) -> anyhow::Result<SignedAssertion> {
    let id = format!("_{}", uuid::Uuid::new_v4());
    let issued = Utc::now();
    let now = issued.to_rfc3339_opts(SecondsFormat::Secs, true);
    let end = (issued + TimeDelta::days(1)).to_rfc3339_opts(SecondsFormat::Secs, true);
    let before_signature = format!(
        r#"<Assertion xmlns="{}" ID="{id}" IssueInstant="{now}" Version="2.0"><Issuer>https://sts.example</Issuer>"#,
        soap::ns::SAML
    );
    let after_signature = format!(
        r#"<Subject><NameID>demo-user</NameID><SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer"/></Subject>
<Conditions NotBefore="{now}" NotOnOrAfter="{end}"><AudienceRestriction><Audience>{AUDIENCE}</Audience></AudienceRestriction></Conditions>
<AuthnStatement AuthnInstant="{now}"><AuthnContext>
<AuthnContextClassRef>urn:oasis:names:tc:SAML:2.0:ac:classes:unspecified</AuthnContextClassRef></AuthnContext></AuthnStatement>
<AttributeStatement>{}</AttributeStatement></Assertion>"#,
        attributes(patient_id)
    );
    let xml = signature::sign(&before_signature, &after_signature, &id, key_pem)?;
    let parsed = Assertions::from_document(&Document::parse(xml.clone())?)
        .context("signing did not give an assertion")?;
    Ok(SignedAssertion { xml, parsed })
}

/// Writes the XUA attributes: the user's name and organization, the purpose of use, and the patient.
fn attributes(patient_id: &str) -> String {
    let patient = patient_id.replace('&', "&amp;");
    let attributes = [
        attribute("xspa:1.0:subject:subject-id", "Demo user"),
        attribute("xspa:1.0:subject:organization", "Lakeside"),
        attribute(
            "xspa:1.0:subject:purposeofuse",
            r#"<PurposeOfUse xmlns="urn:hl7-org:v3" code="TREAT" codeSystem="2.16.840.1.113883.5.8" displayName="treatment"/>"#,
        ),
        attribute("xacml:2.0:resource:resource-id", &patient),
    ];
    attributes.concat()
}

/// Writes one attribute. `name` follows OASIS's prefix, and `value` is XML.
fn attribute(name: &str, value: &str) -> String {
    format!(
        r#"<Attribute Name="urn:oasis:names:tc:{name}"><AttributeValue>{value}</AttributeValue></Attribute>"#
    )
}
