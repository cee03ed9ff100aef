//! Verifies and makes XML signatures on assertions. No other module uses xml-sec.

use soap::xml::Element;
use xml_sec::c14n::{C14nAlgorithm, C14nMode};
use xml_sec::policy::VerificationPolicy;
use xml_sec::xmldsig::{
    DigestAlgorithm, DsigStatus, ENVELOPED_SIGNATURE_URI, EcdsaP256SigningKey, ReferenceBuilder,
    SignContext, SignatureAlgorithm, SignatureBuilder, Transform, VerificationKey, VerifyContext,
};

use super::rejection::Rejection;
use crate::transport::tls::Certificate;

/// The namespace of XML Signature.
const DS: &str = "http://www.w3.org/2000/09/xmldsig#";

/// How the URIs of the accepted canonicalisations begin.
const CANONICALISATIONS: [&str; 2] = [
    "http://www.w3.org/2001/10/xml-exc-c14n#",
    "http://www.w3.org/TR/2001/REC-xml-c14n-20010315",
];

/// Whether a caller's assertions may be signed or digested with SHA-1.
#[derive(Clone, Copy, PartialEq)]
pub enum Sha1Policy {
    Allow,
    Refuse,
}

/// Succeeds if this very element, whole, was signed with the key of one of `issuers` (SAML Core, 5.4).
pub fn verify(
    assertion: Element<'_>,
    issuers: &[Certificate],
    sha1: Sha1Policy,
) -> Result<(), Rejection> {
    let signature = find_all(assertion, "Signature")
        .next()
        .ok_or(Rejection::Unsigned)?;
    check_scope(assertion, signature)?;
    let algorithm = check_algorithms(signature, sha1)?;

    let mut policy = VerificationPolicy::default();
    if sha1 == Sha1Policy::Allow {
        let legacy_algorithms = &mut policy.key_trust.allowed_legacy_signature_algorithms;
        legacy_algorithms.insert(SignatureAlgorithm::RsaSha1);
    }
    // On its own, so that no other element of the message can be what the signature refers to.
    let xml = assertion.fragment().text();
    for issuer in issuers {
        if issuer.is_current() && is_signed_by(&xml, issuer, algorithm, &policy) {
            return Ok(());
        }
    }
    Err(Rejection::BadSignature)
}

/// Whether the first signature in `xml` is valid under the issuer's key.
fn is_signed_by(
    xml: &str,
    issuer: &Certificate,
    algorithm: SignatureAlgorithm,
    policy: &VerificationPolicy,
) -> bool {
    let key = VerificationKey {
        algorithm,
        public_key_bytes: issuer.public_key.clone(),
        certificate_der: None,
        name: None,
    };
    let result = VerifyContext::new()
        .policy(policy.clone())
        .key(&key)
        .first_document_signature()
        .verify(xml);
    result.is_ok_and(|result| result.status == DsigStatus::Valid)
}

/// Checks that the signature is the assertion's own, refers to it alone, and hides nothing unsigned.
fn check_scope(assertion: Element<'_>, signature: Element<'_>) -> Result<(), Rejection> {
    let id = assertion.token("ID").ok_or(Rejection::Lacks("ID"))?;
    let is_id_unique = !assertion.descendants().any(|element| has_id(element, &id));
    let covers_assertion = is_child_of_assertion(signature, &id)
        && is_id_unique
        && refers_only_to(signature, &id)
        && find_all(signature, "Transform").all(is_accepted_transform)
        && !carries_unsigned_content(signature);
    if !covers_assertion {
        return Err(Rejection::WrongScope);
    }
    Ok(())
}

fn has_id(element: Element<'_>, id: &str) -> bool {
    element.token("ID").as_deref() == Some(id)
}

/// Whether the signature's parent has this id, and stands directly in the Security header.
fn is_child_of_assertion(signature: Element<'_>, id: &str) -> bool {
    let Some(parent) = signature.parent() else {
        return false;
    };
    let is_in_header = parent
        .parent()
        .is_some_and(|header| header.name() == "Security");
    is_in_header && has_id(parent, id)
}

/// Whether the signature has exactly one Reference, which is to this id.
fn refers_only_to(signature: Element<'_>, id: &str) -> bool {
    let mut references = find_all(signature, "Reference");
    let Some(reference) = references.next() else {
        return false;
    };
    references.next().is_none() && reference.token("URI") == Some(format!("#{id}"))
}

/// Whether a transform only removes the signature, or canonicalises.
fn is_accepted_transform(transform: Element<'_>) -> bool {
    let uri = transform.token("Algorithm").unwrap_or_default();
    uri == ENVELOPED_SIGNATURE_URI || CANONICALISATIONS.iter().any(|known| uri.starts_with(known))
}

/// Whether the signature, which its own digest leaves out, holds an Object or any SAML element.
fn carries_unsigned_content(signature: Element<'_>) -> bool {
    signature
        .descendants()
        .any(|element| element.is(DS, "Object") || element.namespace() == soap::ns::SAML)
}

/// Checks the signature and digest algorithms, and returns the former.
fn check_algorithms(
    signature: Element<'_>,
    sha1: Sha1Policy,
) -> Result<SignatureAlgorithm, Rejection> {
    let method = algorithm_uri(signature, "SignatureMethod").unwrap_or_default();
    let digest = algorithm_uri(signature, "DigestMethod").unwrap_or_default();
    let uses_sha1 = method.ends_with("sha1") || digest.ends_with("sha1");
    if uses_sha1 && sha1 == Sha1Policy::Refuse {
        return Err(Rejection::Sha1);
    }
    // An HMAC would take the public key for a secret.
    let is_asymmetric = method.contains("#rsa-sha") || method.contains("#ecdsa-sha");
    if !is_asymmetric || !digest.contains("#sha") {
        return Err(Rejection::Algorithm);
    }
    SignatureAlgorithm::from_uri(&method).ok_or(Rejection::Algorithm)
}

/// Returns the Algorithm of the first element of this name in the signature.
fn algorithm_uri(signature: Element<'_>, name: &'static str) -> Option<String> {
    find_all(signature, name).next()?.token("Algorithm")
}

/// Returns the descendants that have this name in the XML Signature namespace.
fn find_all<'a>(parent: Element<'a>, name: &'static str) -> impl Iterator<Item = Element<'a>> {
    parent
        .descendants()
        .filter(move |element| element.is(DS, name))
}

/// Signs an assertion for the demo's issuer.
///
/// The signature goes between `start`, which ends with the Issuer, and `rest`.
pub fn sign(start: &str, rest: &str, id: &str, p256_key_pem: &str) -> anyhow::Result<String> {
    let exclusive = C14nAlgorithm::new(C14nMode::Exclusive1_0, false);
    let reference = ReferenceBuilder::new(DigestAlgorithm::Sha256)
        .uri(format!("#{id}"))
        .transform(Transform::Enveloped)
        .transform(Transform::C14n(exclusive.clone()));
    let template = SignatureBuilder::new(exclusive, SignatureAlgorithm::EcdsaSha256)
        .add_reference(reference)
        .build_template()?;
    let key = EcdsaP256SigningKey::from_pkcs8_pem(p256_key_pem)?;
    let unsigned = format!("{start}{template}{rest}");
    Ok(SignContext::new(&key).sign_template(&unsigned)?)
}
