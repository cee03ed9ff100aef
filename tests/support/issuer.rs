//! An identity provider. It writes canonical XML to begin with, so it needs no XML signature library.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::signature::{ECDSA_P384_SHA384_FIXED_SIGNING, EcdsaKeyPair};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{SecondsFormat, TimeDelta, Utc};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::pki_types::pem::PemObject;

use super::{Message, PATIENT, Pki};

const DS: &str = "http://www.w3.org/2000/09/xmldsig#";
const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";

/// An unsigned assertion that is valid between these many seconds from now.
pub fn assertion(from: i64, until: i64) -> String {
    let from = time_in(from);
    let until = time_in(until);
    let attribute = |name: &str, value: &str| {
        format!(
            r#"<Attribute Name="urn:oasis:names:tc:{name}"><AttributeValue>{value}</AttributeValue></Attribute>"#
        )
    };
    let purpose =
        r#"<PurposeOfUse xmlns="urn:hl7-org:v3" code="TREAT" codeSystem="2.999.8"></PurposeOfUse>"#;
    [
        &format!(
            r#"<Assertion xmlns="urn:oasis:names:tc:SAML:2.0:assertion" ID="_a" IssueInstant="{from}" Version="2.0">"#
        ),
        "<Issuer>sts.example</Issuer><Subject><NameID>admin.test-user</NameID>",
        r#"<SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer"></SubjectConfirmation></Subject>"#,
        &format!(r#"<Conditions NotBefore="{from}" NotOnOrAfter="{until}">"#),
        "<AudienceRestriction><Audience>urn:example:us</Audience></AudienceRestriction></Conditions>",
        "<AttributeStatement>",
        &attribute("xspa:1.0:subject:purposeofuse", purpose),
        &attribute("xacml:2.0:resource:resource-id", PATIENT),
        "</AttributeStatement></Assertion>",
    ]
    .concat()
}

/// The time that is this many seconds from now, as SAML writes it.
fn time_in(seconds: i64) -> String {
    (Utc::now() + TimeDelta::seconds(seconds)).to_rfc3339_opts(SecondsFormat::Millis, true)
}

/// The content of a SignedInfo. The methods are named by the ends of their URIs.
pub fn signed_info(method: &str, digest_method: &str, digest: &str) -> String {
    let algorithm = |name: &str, uri: &str| format!(r#"<{name} Algorithm="{uri}"></{name}>"#);
    [
        &algorithm("CanonicalizationMethod", EXCLUSIVE),
        &algorithm("SignatureMethod", &format!("http://www.w3.org/{method}")),
        r##"<Reference URI="#_a"><Transforms>"##,
        &algorithm("Transform", &format!("{DS}enveloped-signature")),
        &algorithm("Transform", EXCLUSIVE),
        "</Transforms>",
        &algorithm(
            "DigestMethod",
            &format!("http://www.w3.org/{digest_method}"),
        ),
        &format!("<DigestValue>{digest}</DigestValue></Reference>"),
    ]
    .concat()
}

/// Puts a Signature with this SignedInfo and SignatureValue into an assertion.
pub fn with_signature(assertion: &str, signed_info: &str, value: &str) -> String {
    let signature = format!(
        r#"</Issuer><Signature xmlns="{DS}"><SignedInfo>{signed_info}</SignedInfo><SignatureValue>{value}</SignatureValue></Signature>"#
    );
    assertion.replacen("</Issuer>", &signature, 1)
}

impl Pki {
    /// The `[xua]` table that trusts `sts`.
    pub fn xua(&self) -> String {
        format!(
            "[xua]\ntrust = [{:?}]\naudience = 'urn:example:us'\n",
            self.certificate("sts")
        )
    }

    /// Signs an assertion, which must be canonical, with the key of `sts`.
    pub fn sign(&self, assertion: &str) -> String {
        let [_, key_file] = self.files("sts");
        let key = PrivatePkcs8KeyDer::from_pem_file(key_file).unwrap();
        let key =
            EcdsaKeyPair::from_pkcs8(&ECDSA_P384_SHA384_FIXED_SIGNING, key.secret_pkcs8_der())
                .unwrap();
        let digest = STANDARD.encode(digest(&SHA256, assertion.as_bytes()));
        let info = signed_info(
            "2001/04/xmldsig-more#ecdsa-sha384",
            "2001/04/xmlenc#sha256",
            &digest,
        );
        let canonical = format!(r#"<SignedInfo xmlns="{DS}">{info}</SignedInfo>"#);
        let value = key
            .sign(&aws_lc_rs::rand::SystemRandom::new(), canonical.as_bytes())
            .unwrap();
        with_signature(assertion, &info, &STANDARD.encode(value))
    }

    /// A signed assertion that is valid now.
    pub fn user(&self) -> String {
        self.sign(&assertion(0, 600))
    }
}

impl Message {
    /// Adds a WS-Security header that holds `assertion`.
    pub fn with_assertion(self, assertion: &str) -> Self {
        let wsse =
            "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd";
        self.header(&format!(
            "<w:Security xmlns:w='{wsse}' s:mustUnderstand='true'>{assertion}</w:Security>"
        ))
    }
}
