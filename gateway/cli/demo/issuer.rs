//! The demo's identity provider, which vouches for one fictitious user.

use chrono::{SecondsFormat, TimeDelta, Utc};
use soap::Assertions;

use super::story::PATIENT;

pub const AUDIENCE: &str = "urn:example:xca-demo";

/// An assertion that lasts a day, signed with this key.
pub fn assertion(key_pem: &str) -> anyhow::Result<(String, Assertions)> {
    let (id, patient) = (
        format!("_{}", uuid::Uuid::new_v4()),
        PATIENT.replace('&', "&amp;"),
    );
    let [now, end] = [0, 1].map(|days| {
        (Utc::now() + TimeDelta::days(days)).to_rfc3339_opts(SecondsFormat::Secs, true)
    });
    let attribute = |name: &str, value: &str| {
        format!(
            r#"<Attribute Name="urn:oasis:names:tc:{name}"><AttributeValue>{value}</AttributeValue></Attribute>"#
        )
    };
    let attributes = [
        attribute("xspa:1.0:subject:subject-id", "Demo user"),
        attribute("xspa:1.0:subject:organization", "Lakeside"),
        attribute(
            "xspa:1.0:subject:purposeofuse",
            r#"<PurposeOfUse xmlns="urn:hl7-org:v3" code="TREAT" codeSystem="2.16.840.1.113883.5.8" displayName="treatment"/>"#,
        ),
        attribute("xacml:2.0:resource:resource-id", &patient),
    ];
    let start = format!(
        r#"<Assertion xmlns="{}" ID="{id}" IssueInstant="{now}" Version="2.0"><Issuer>https://sts.example</Issuer>"#,
        soap::ns::SAML
    );
    let rest = format!(
        r#"<Subject><NameID>demo-user</NameID><SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer"/></Subject>
<Conditions NotBefore="{now}" NotOnOrAfter="{end}"><AudienceRestriction><Audience>{AUDIENCE}</Audience></AudienceRestriction></Conditions>
<AuthnStatement AuthnInstant="{now}"><AuthnContext>
<AuthnContextClassRef>urn:oasis:names:tc:SAML:2.0:ac:classes:unspecified</AuthnContextClassRef></AuthnContext></AuthnStatement>
<AttributeStatement>{}</AttributeStatement></Assertion>"#,
        attributes.concat()
    );
    let xml = crate::identity::xua::signature::sign(&start, &rest, &id, key_pem)?;
    let assertions = Assertions::from_document(&soap::xml::Document::parse(xml.clone())?);
    Ok((
        xml,
        assertions.ok_or_else(|| anyhow::anyhow!("signing did not give an assertion"))?,
    ))
}
