//! A failed handshake, in words that say what to fix.

use std::error::Error as StdError;

use rustls::{AlertDescription as Alert, CertificateError, Error};

/// Finds the TLS error among `error` and its causes.
fn find_tls_error<'a>(mut error: &'a (dyn StdError + 'static)) -> Option<&'a Error> {
    loop {
        if let Some(tls_error) = error.downcast_ref::<Error>() {
            return Some(tls_error);
        }
        error = match error.downcast_ref::<std::io::Error>() {
            // An I/O error hides what it wraps from `source`.
            Some(io_error) => io_error.get_ref()?,
            None => error.source()?,
        };
    }
}

/// Whether the other side has sent an alert that can only be about our certificate.
pub fn refuses_our_certificate(error: &(dyn StdError + 'static)) -> bool {
    let Some(Error::AlertReceived(alert)) = find_tls_error(error) else {
        return false;
    };
    matches!(
        alert,
        Alert::UnknownCA
            | Alert::BadCertificate
            | Alert::UnsupportedCertificate
            | Alert::CertificateUnknown
            | Alert::CertificateExpired
            | Alert::CertificateRevoked
            | Alert::CertificateRequired
    )
}

/// Explains the TLS error among the causes of `error`, if there is one. "It" is the other side.
pub fn explain(error: &(dyn StdError + 'static)) -> Option<String> {
    let words = match find_tls_error(error)? {
        Error::InvalidCertificate(
            CertificateError::UnknownIssuer | CertificateError::BadSignature,
        ) => {
            "its certificate is not from an authority that we trust; add the issuer to tls.trust, or list the certificate as its `cert`"
        }
        Error::InvalidCertificate(
            CertificateError::Expired | CertificateError::ExpiredContext { .. },
        ) => "its certificate has expired; it must renew it",
        Error::InvalidCertificate(
            CertificateError::NotValidYet | CertificateError::NotValidYetContext { .. },
        ) => "its certificate is not valid yet; check both clocks",
        Error::InvalidCertificate(CertificateError::Revoked) => {
            "its certificate is revoked, or is from a revoked authority; it needs a new one"
        }
        Error::InvalidCertificate(
            CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
        ) => {
            "its certificate carries neither the host name in the URL nor its `cert_name`; correct one of them"
        }
        Error::InvalidCertificate(
            CertificateError::InvalidPurpose | CertificateError::InvalidPurposeContext { .. },
        ) => {
            "its certificate is not meant for this use; it needs the extended key usages serverAuth and clientAuth"
        }
        Error::InvalidCertificate(CertificateError::ApplicationVerificationFailure) => {
            "its certificate is not the one listed as its `cert`; update that file"
        }
        Error::NoCertificatesPresented => {
            "it showed no certificate; it must be set up for mutual TLS"
        }
        Error::AlertReceived(Alert::UnknownCA) => {
            "it does not trust the issuer of our certificate; it must add that to its trust list"
        }
        Error::AlertReceived(Alert::CertificateExpired) => {
            "it says that our certificate has expired; renew it"
        }
        Error::AlertReceived(Alert::CertificateRevoked) => {
            "it says that our certificate is revoked; get a new one"
        }
        Error::AlertReceived(Alert::CertificateRequired) => {
            "it demands a client certificate, and none was given"
        }
        Error::AlertReceived(
            Alert::BadCertificate
            | Alert::CertificateUnknown
            | Alert::UnsupportedCertificate
            | Alert::AccessDenied
            | Alert::DecryptError,
        ) => "it refused our certificate; it must trust our issuer and know our name",
        Error::AlertReceived(
            Alert::HandshakeFailure | Alert::ProtocolVersion | Alert::InsufficientSecurity,
        )
        | Error::PeerIncompatible(_) => {
            "it refused our certificate, or shares no protocol version and cipher suite with us; we need TLS 1.2 or 1.3 with ECDHE and an AEAD cipher"
        }
        Error::InvalidMessage(_) => {
            "it does not speak TLS here; check the port, and http against https"
        }
        other => return Some(other.to_string()),
    };
    Some(words.to_owned())
}
