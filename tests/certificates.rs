//! Direct trust, revocation, file formats and expiry.

use chrono::Datelike;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::support::*;

const EHR: &str = "[[consumer]]\nname = 'ehr'\ncert_name = 'ehr.example'";

async fn is_served(gateway: &Gateway, caller: &reqwest::Client) -> bool {
    let answer = try_post(caller, &gateway.local("/iti18"), "application/soap+xml", find().xml()).await;
    answer.is_ok_and(|answer| answer.http == 200)
}

#[tokio::test]
async fn a_pinned_certificate_stands_for_itself_alone() {
    let (pki, other) = (Pki::new(), Pki::new());
    let two = Mock::listen(other.server("gw2", &pki), |request| says(2, &["b"]).response(request)).await;
    let pin = |name| format!("cert = {:?}", other.files(name)[0]);
    let partner = two.partner(2).replace("cert_name = 'gw2.example'", &pin("gw2"));
    let gateway = Gateway::with(&[&pki.table(1), "[[consumer]]\nname = 'ehr'", &pin("ehr"), &partner]).await;
    assert_eq!(gateway.send_as(&other.client_of("ehr", &pki), &find()).await.entries(), ["b"]);
    other.issue("ehr", |_| {});
    assert!(!is_served(&gateway, &other.client_of("ehr", &pki)).await, "same name and issuer, another key");
    assert!(!is_served(&gateway, &pki.client("ehr")).await);
}

#[tokio::test]
async fn a_revoked_certificate_is_refused_in_both_directions() {
    let pki = Pki::new();
    for name in ["gw2", "gone"] {
        pki.issue(name, |parameters| parameters.serial_number = Some(7.into()));
    }
    let (past, future) = (rcgen::date_time_ymd(2020, 1, 1), rcgen::date_time_ymd(2999, 1, 1));
    let list = rcgen::CertificateRevocationListParams {
        this_update: past,
        next_update: future,
        crl_number: 1.into(),
        issuing_distribution_point: None,
        revoked_certs: vec![rcgen::RevokedCertParams {
            serial_number: 7.into(),
            revocation_time: past,
            reason_code: None,
            invalidity_date: None,
        }],
        key_identifier_method: rcgen::KeyIdMethod::Sha256,
    };
    std::fs::write(pki.path("ca.crl"), list.signed_by(&pki.issuer).unwrap().der()).unwrap();
    let two = Mock::listen(pki.server("gw2", &pki), |request| says(2, &["b"]).response(request)).await;
    let crl = format!("crl = [{:?}]", pki.path("ca.crl"));
    let gateway =
        Gateway::with(&[&pki.table(1), &crl, EHR, &EHR.replace("ehr", "gone"), &two.partner(2)]).await;
    assert!(!is_served(&gateway, &pki.client("gone")).await);
    gateway.logs("revoked").await;
    assert!(gateway.send_as(&pki.client("ehr"), &find()).await.errors()[0].context.contains("revoked"));
    two.hears_nothing().await;
}

#[tokio::test]
async fn der_files_do_as_well_as_pem() {
    let pki = Pki::new();
    let ([certificate, key], authority) = (pki.files("gw1"), pki.path("ca.pem"));
    for path in [certificate, authority] {
        std::fs::write(&path, CertificateDer::from_pem_file(&path).unwrap()).unwrap();
    }
    std::fs::write(&key, PrivateKeyDer::from_pem_file(&key).unwrap().secret_der()).unwrap();
    assert!(is_served(&Gateway::with(&[&pki.table(1), EHR]).await, &pki.client("ehr")).await);
}

#[tokio::test]
async fn a_certificate_that_expires_soon_shows_in_the_log_the_metrics_and_check() {
    let (pki, day) = (Pki::new(), chrono::Utc::now() + chrono::TimeDelta::days(5));
    let end = rcgen::date_time_ymd(day.year(), day.month() as u8, day.day() as u8);
    pki.issue("gw1", |parameters| parameters.not_after = end);
    let gateway = Gateway::with(&[&pki.table(1), EHR]).await;
    gateway.logs("expires").await;
    let metrics = gateway.metrics().await;
    let reports = |line: &str| {
        line.starts_with("xca_certificate_expiry_timestamp_seconds")
            && line.contains(&format!(" {}", end.unix_timestamp()))
    };
    assert!(metrics.lines().any(reports), "{metrics}");
    let (code, output) = gateway.run(&["check"]).await;
    assert!(code == 0 && output.contains("expires"), "{output}");
}
