//! XML signatures on assertions: all that this program asks of xml-sec.

use soap::xml::Element;
use xml_sec::c14n::{C14nAlgorithm, C14nMode};
use xml_sec::policy::VerificationPolicy;
use xml_sec::xmldsig::{
    DigestAlgorithm, DsigStatus, ENVELOPED_SIGNATURE_URI, EcdsaP256SigningKey, ReferenceBuilder,
    SignContext, SignatureAlgorithm, SignatureBuilder, Transform, VerificationKey, VerifyContext,
};

use super::Rejection;
use crate::transport::tls::Certificate;

const DS: &str = "http://www.w3.org/2000/09/xmldsig#";
const CANONICALISATIONS: [&str; 2] = [
    "http://www.w3.org/2001/10/xml-exc-c14n#",
    "http://www.w3.org/TR/2001/REC-xml-c14n-20010315",
];

/// Succeeds if this very element, whole, was signed with the key of one of `issuers` (SAML Core, 5.4).
pub fn verify(
    assertion: Element<'_>,
    issuers: &[Certificate],
    allow_sha1: bool,
) -> Result<(), Rejection> {
    let algorithm = check_shape(assertion, allow_sha1)?;
    // On its own, so that no other element of the message can be what the signature refers to.
    let xml = assertion.fragment().text();
    let mut policy = VerificationPolicy::default();
    policy
        .key_trust
        .allowed_legacy_signature_algorithms
        .extend(allow_sha1.then_some(SignatureAlgorithm::RsaSha1));
    let signed_by = |issuer: &Certificate| {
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
            .verify(&xml);
        result.is_ok_and(|result| result.status == DsigStatus::Valid)
    };
    issuers
        .iter()
        .filter(|issuer| issuer.is_current())
        .any(signed_by)
        .then_some(())
        .ok_or(Rejection::BadSignature)
}

/// The first signature is the assertion's own, refers to it alone, and hides nothing unsigned.
fn check_shape(assertion: Element<'_>, allow_sha1: bool) -> Result<SignatureAlgorithm, Rejection> {
    let signature = assertion
        .descendants()
        .find(|element| element.is(DS, "Signature"))
        .ok_or(Rejection::Unsigned)?;
    let all = |name| {
        signature
            .descendants()
            .filter(move |element| element.is(DS, name))
    };
    let algorithms = |name| all(name).map(|element| element.token("Algorithm").unwrap_or_default());
    let id = assertion.token("ID").ok_or(Rejection::Lacks("ID"))?;
    let whole = signature.parent().is_some_and(|parent| {
        parent
            .parent()
            .is_some_and(|above| above.name() == "Security")
            && parent.token("ID").as_ref() == Some(&id)
    }) && assertion
        .descendants()
        .all(|element| element.token("ID").as_ref() != Some(&id))
        && all("Reference")
            .map(|reference| reference.token("URI"))
            .eq([Some(format!("#{id}"))])
        && algorithms("Transform").all(|uri| {
            uri == ENVELOPED_SIGNATURE_URI
                || CANONICALISATIONS.iter().any(|known| uri.starts_with(known))
        })
        && signature
            .descendants()
            .all(|element| !element.is(DS, "Object") && element.namespace() != soap::ns::SAML);
    if !whole {
        return Err(Rejection::WrongScope);
    }
    let (method, digest) = (
        algorithms("SignatureMethod").next().unwrap_or_default(),
        algorithms("DigestMethod").next().unwrap_or_default(),
    );
    if !allow_sha1 && (method.ends_with("sha1") || digest.ends_with("sha1")) {
        return Err(Rejection::Sha1);
    }
    // An HMAC would take the public key for a secret.
    let asymmetric = ["#rsa-sha", "#ecdsa-sha"]
        .iter()
        .any(|kind| method.contains(kind));
    SignatureAlgorithm::from_uri(&method)
        .filter(|_| asymmetric && digest.contains("#sha"))
        .ok_or(Rejection::Algorithm)
}

/// For the demo's issuer. The signature goes between `start`, which ends with the Issuer, and `rest`.
pub fn sign(start: &str, rest: &str, id: &str, p256_key_pem: &str) -> anyhow::Result<String> {
    let exclusive = C14nAlgorithm::new(C14nMode::Exclusive1_0, false);
    let reference = ReferenceBuilder::new(DigestAlgorithm::Sha256).uri(format!("#{id}"));
    let reference = reference
        .transform(Transform::Enveloped)
        .transform(Transform::C14n(exclusive.clone()));
    let template = SignatureBuilder::new(exclusive, SignatureAlgorithm::EcdsaSha256)
        .add_reference(reference)
        .build_template()?;
    Ok(
        SignContext::new(&EcdsaP256SigningKey::from_pkcs8_pem(p256_key_pem)?)
            .sign_template(&format!("{start}{template}{rest}"))?,
    )
}
