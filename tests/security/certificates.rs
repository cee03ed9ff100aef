//! Direct trust, revocation, file formats and expiry.

use std::path::PathBuf;

use chrono::Datelike;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::support::*;

const EHR: &str = "[[consumer]]\nname = 'ehr'\ncert_name = 'ehr.example'";

/// Whether a query from this client gets through the handshake and is answered.
async fn is_served(gateway: &Gateway, caller: &reqwest::Client) -> bool {
    let answer = try_post(
        caller,
        &gateway.local_url("/iti18"),
        "application/soap+xml",
        find().xml(),
    )
    .await;
    answer.is_ok_and(|answer| answer.http == 200)
}

/// Writes a list in which `authority` revokes these serial numbers, and returns its file.
fn revocation_list(
    authority: &Pki,
    serial_numbers: &[u64],
    adjust: impl FnOnce(&mut rcgen::CertificateRevocationListParams),
) -> PathBuf {
    let past = rcgen::date_time_ymd(2020, 1, 1);
    let entry = |&serial_number: &u64| rcgen::RevokedCertParams {
        serial_number: serial_number.into(),
        revocation_time: past,
        reason_code: None,
        invalidity_date: None,
    };
    let mut list = rcgen::CertificateRevocationListParams {
        this_update: past,
        next_update: rcgen::date_time_ymd(2999, 1, 1),
        crl_number: 1.into(),
        issuing_distribution_point: None,
        revoked_certs: serial_numbers.iter().map(entry).collect(),
        key_identifier_method: rcgen::KeyIdMethod::Sha256,
    };
    adjust(&mut list);
    let file = authority.path(&format!("{}.crl", uuid::Uuid::new_v4()));
    std::fs::write(&file, list.signed_by(&authority.issuer).unwrap().der()).unwrap();
    file
}

/// Issues the certificate of `name` with this serial number.
fn issue_numbered(authority: &Pki, name: &str, serial_number: u64) {
    authority.issue(name, |parameters| {
        parameters.serial_number = Some(serial_number.into())
    });
}

/// Has `name` show its issuer's certificate after its own.
fn append_issuer(authority: &Pki, name: &str) {
    let [certificate, _] = authority.files(name);
    let own = std::fs::read_to_string(&certificate).unwrap();
    std::fs::write(certificate, own + &authority.issuer.pem()).unwrap();
}

/// The `[tls]` table of a gateway that has its certificate from `own`.
fn tls_table(own: &Pki, trust: &[&Pki], lists: &[&PathBuf]) -> String {
    let [certificate, key] = own.files("gw1");
    let trust: Vec<_> = trust
        .iter()
        .map(|authority| authority.path("ca.pem"))
        .collect();
    format!("[tls]\ncert = {certificate:?}\nkey = {key:?}\ntrust = {trust:?}\ncrl = {lists:?}")
}

/// The table of a consumer that is known by its very certificate.
fn listed_consumer(authority: &Pki, name: &str) -> String {
    format!(
        "[[consumer]]\nname = '{name}'\ncert = {:?}",
        authority.certificate(name)
    )
}

#[tokio::test]
async fn a_pinned_certificate_stands_for_itself_alone() {
    let pki = Pki::new();
    let other = Pki::new();
    let two = Mock::listen(other.server("gw2", &pki), |request| {
        says(2, &["b"]).response(request)
    })
    .await;
    let pin = |name| format!("cert = {:?}", other.certificate(name));
    let partner = two
        .partner(2)
        .replace("cert_name = 'gw2.example'", &pin("gw2"));
    let gateway = Gateway::with(&[
        &pki.table(1),
        "[[consumer]]\nname = 'ehr'",
        &pin("ehr"),
        &partner,
    ])
    .await;
    let answer = gateway
        .send_as(&other.client_of("ehr", &pki), &find())
        .await;
    assert_eq!(answer.entries(), ["b"]);
    other.issue("ehr", |_| {});
    assert!(
        !is_served(&gateway, &other.client_of("ehr", &pki)).await,
        "same name and issuer, another key"
    );
    assert!(!is_served(&gateway, &pki.client("ehr")).await);
}

#[tokio::test]
async fn a_revoked_certificate_is_refused_in_both_directions() {
    let pki = Pki::new();
    for name in ["gw2", "gone"] {
        pki.issue(name, |parameters| parameters.serial_number = Some(7.into()));
    }
    let list = revocation_list(&pki, &[7], |_| {});
    let two = Mock::listen(pki.server("gw2", &pki), |request| {
        says(2, &["b"]).response(request)
    })
    .await;
    let crl = format!("crl = [{list:?}]");
    let gateway = Gateway::with(&[
        &pki.table(1),
        &crl,
        EHR,
        &EHR.replace("ehr", "gone"),
        &two.partner(2),
    ])
    .await;
    assert!(!is_served(&gateway, &pki.client("gone")).await);
    gateway.wait_for_log("revoked").await;
    assert!(
        gateway.send_as(&pki.client("ehr"), &find()).await.errors()[0]
            .context
            .contains("revoked")
    );
    two.hears_nothing().await;
}

#[tokio::test]
async fn every_revocation_list_counts_whatever_its_place_and_scope() {
    let pki = Pki::new();
    for (name, serial_number) in [
        ("gone", 7),
        ("gw2", 7),
        ("listed", 7),
        ("partitioned", 8),
        ("ehr", 9),
    ] {
        issue_numbered(&pki, name, serial_number);
    }
    let old = revocation_list(&pki, &[], |_| {});
    let new = revocation_list(&pki, &[7], |list| list.crl_number = 2.into());
    let partition = revocation_list(&pki, &[8], |list| {
        let distribution_point = rcgen::CrlDistributionPoint {
            uris: vec!["http://ca.example/2.crl".into()],
        };
        list.crl_number = 3.into();
        list.issuing_distribution_point = Some(rcgen::CrlIssuingDistributionPoint {
            distribution_point,
            scope: None,
        });
    });
    let released = revocation_list(&pki, &[9], |list| {
        list.revoked_certs[0].reason_code = Some(rcgen::RevocationReason::RemoveFromCrl);
    });
    let two = Mock::listen(pki.server("gw2", &pki), |request| {
        says(2, &["b"]).response(request)
    })
    .await;
    let named = ["gone", "partitioned", "ehr"]
        .map(named_consumer)
        .join("\n");
    for lists in [
        [&old, &new, &partition, &released],
        [&released, &partition, &new, &old],
    ] {
        let tls = tls_table(&pki, &[&pki], &lists);
        let gateway = Gateway::with(&[
            &tls,
            &named,
            &listed_consumer(&pki, "listed"),
            &two.partner(2),
        ])
        .await;
        for name in ["gone", "listed", "partitioned"] {
            assert!(!is_served(&gateway, &pki.client(name)).await, "{name}");
        }
        assert!(
            gateway.send_as(&pki.client("ehr"), &find()).await.errors()[0]
                .context
                .contains("revoked")
        );
    }
    two.hears_nothing().await;
}

#[tokio::test]
async fn a_revocation_list_applies_to_the_key_that_signed_it() {
    let old = Pki::named("One name");
    let new = Pki::named("One name");
    for authority in [&old, &new] {
        issue_numbered(authority, "seven", 7);
        issue_numbered(authority, "eight", 8);
    }
    let lists = [
        &revocation_list(&old, &[7], |_| {}),
        &revocation_list(&new, &[8], |_| {}),
    ];
    let tls = tls_table(&old, &[&old, &new], &lists);
    let gateway = Gateway::with(&[&tls, &named_consumer("seven"), &named_consumer("eight")]).await;
    assert!(!is_served(&gateway, &old.client("seven")).await);
    assert!(is_served(&gateway, &old.client("eight")).await);
    assert!(is_served(&gateway, &new.client_of("seven", &old)).await);
    assert!(!is_served(&gateway, &new.client_of("eight", &old)).await);
}

#[tokio::test]
async fn a_damaged_revocation_list_is_a_mistake_in_the_configuration() {
    let pki = Pki::new();
    let list = revocation_list(&pki, &[7], |_| {});
    let mut bytes = std::fs::read(&list).unwrap();
    *bytes.last_mut().unwrap() ^= 1;
    std::fs::write(&list, bytes).unwrap();
    let mut gateway = Gateway::new(1);
    gateway.configure(&[&tls_table(&pki, &[&pki], &[&list])]);
    let output = gateway.command("check", 1).await;
    assert!(output.contains("signature cannot be verified"));
}

#[tokio::test]
async fn a_revoked_authority_vouches_for_nobody_though_it_is_trusted() {
    let root = Pki::new();
    let revoked = root.intermediate(7);
    let below = revoked.intermediate(1);
    let good = root.intermediate(8);
    let list = revocation_list(&root, &[7], |_| {});
    append_issuer(&revoked, "chained");
    let two = Mock::listen(revoked.server("gw2", &root), |request| {
        says(2, &["b"]).response(request)
    })
    .await;
    let three = Mock::listen(below.server("gw3", &root), |request| {
        says(3, &["c"]).response(request)
    })
    .await;
    let listed_partner = three.partner(3).replace(
        "cert_name = 'gw3.example'",
        &format!("cert = {:?}", below.certificate("gw3")),
    );
    let gateway = Gateway::with(&[
        &tls_table(&root, &[&below, &revoked, &good, &root], &[&list]),
        &["ehr", "chained"].map(named_consumer).join("\n"),
        &listed_consumer(&revoked, "listed"),
        &two.partner(2),
        &listed_partner,
    ])
    .await;

    for (authority, name) in [
        (&revoked, "ehr"),
        (&revoked, "chained"),
        (&revoked, "listed"),
        (&below, "ehr"),
    ] {
        assert!(
            !is_served(&gateway, &authority.client_of(name, &root)).await,
            "{name}"
        );
    }
    let errors = gateway
        .send_as(&good.client_of("ehr", &root), &find())
        .await
        .errors();
    assert_eq!(
        errors
            .iter()
            .filter(|error| error.context.contains("revoked"))
            .count(),
        2,
        "{errors:?}"
    );
    let [certificate, key] = good.files("ehr").map(|path| path.display().to_string());
    let query = format!(
        "query --document b --url {} --cert {certificate} --key {key}",
        two.url
    );
    assert!(gateway.command(&query, 1).await.contains("revoked"));
    two.hears_nothing().await;
    three.hears_nothing().await;

    for output in [gateway.log(), gateway.command("check", 0).await] {
        assert_eq!(output.matches("vouches for nobody").count(), 2, "{output}");
    }
}

#[tokio::test]
async fn a_revoked_authority_vouches_for_nobody_without_its_root_or_outside_trust() {
    let own = Pki::new();
    let root = Pki::new();
    let revoked = root.intermediate(7);
    let list = revocation_list(&root, &[7], |_| {});
    append_issuer(&revoked, "ehr");
    append_issuer(&revoked, "listed");
    for trusted in [&revoked, &root] {
        let tls = tls_table(&own, &[trusted], &[&list]);
        let gateway = Gateway::with(&[&tls, EHR, &listed_consumer(&revoked, "listed")]).await;
        for name in ["ehr", "listed"] {
            assert!(
                !is_served(&gateway, &revoked.client_of(name, &own)).await,
                "{name}"
            );
        }
        gateway.wait_for_log("revoked").await;
    }
}

#[tokio::test]
async fn der_files_do_as_well_as_pem() {
    let pki = Pki::new();
    let [certificate, key] = pki.files("gw1");
    let authority = pki.path("ca.pem");
    for path in [certificate, authority] {
        std::fs::write(&path, CertificateDer::from_pem_file(&path).unwrap()).unwrap();
    }
    std::fs::write(
        &key,
        PrivateKeyDer::from_pem_file(&key).unwrap().secret_der(),
    )
    .unwrap();
    assert!(
        is_served(
            &Gateway::with(&[&pki.table(1), EHR]).await,
            &pki.client("ehr")
        )
        .await
    );
}

#[tokio::test]
async fn a_certificate_that_expires_soon_shows_in_the_log_the_metrics_and_check() {
    let pki = Pki::new();
    let day = chrono::Utc::now() + chrono::TimeDelta::days(5);
    let end = rcgen::date_time_ymd(day.year(), day.month() as u8, day.day() as u8);
    pki.issue("gw1", |parameters| parameters.not_after = end);
    let gateway = Gateway::with(&[&pki.table(1), EHR]).await;
    gateway.wait_for_log("expires").await;
    let metrics = gateway.metrics().await;
    let reports = |line: &str| {
        line.starts_with("xca_certificate_expiry_timestamp_seconds")
            && line.contains(&format!(" {}", end.unix_timestamp()))
    };
    assert!(metrics.lines().any(reports), "{metrics}");
    let Finished { code, output } = gateway.run(&["check"]).await;
    assert!(code == 0 && output.contains("expires"), "{output}");
}
