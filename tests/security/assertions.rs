//! XUA: which assertions are taken, and what is believed of them.

use std::process::Command;

use crate::support::*;

#[tokio::test]
async fn only_a_current_assertion_from_a_trusted_issuer_is_taken() {
    let pki = Pki::new();
    let two = Mock::saying(says(2, &["b"])).await;
    let gateway = Gateway::with(&[&two.partner(2), &pki.xua()]).await;
    let unsigned = assertion(0, 600);
    let good = pki.user();
    for taken in [
        &good,
        &pki.sign(&assertion(30, 600)),
        &pki.sign(&assertion(-600, -30)),
    ] {
        assert_eq!(
            gateway.send(&find().with_assertion(taken)).await.entries(),
            ["b"]
        );
        assert!(two.next().await.xml.contains(taken));
    }

    let forged = unsigned.replace("admin.test-user", "intruder");
    let signature = &good[good.find("<Signature ").unwrap()..good.find("<Subject>").unwrap()];
    let around = |outer: &str| {
        outer.replace(
            "<AttributeStatement>",
            &format!("<Advice>{good}</Advice><AttributeStatement>"),
        )
    };
    let cases = [
        ("none", String::new(), "InvalidSecurity"),
        ("unsigned", unsigned.clone(), "FailedCheck"),
        (
            "altered",
            good.replace("admin.test-user", "intruder"),
            "FailedCheck",
        ),
        (
            "expired",
            pki.sign(&assertion(-600, -90)),
            "InvalidSecurityToken",
        ),
        (
            "not yet valid",
            pki.sign(&assertion(90, 600)),
            "InvalidSecurityToken",
        ),
        (
            "wrong audience",
            pki.sign(&unsigned.replace("example:us", "example:them")),
            "InvalidSecurityToken",
        ),
        (
            "no bearer's",
            pki.sign(&unsigned.replace("cm:bearer", "cm:holder-of-key")),
            "InvalidSecurityToken",
        ),
        ("unknown issuer", Pki::new().user(), "FailedCheck"),
        (
            "another before it",
            format!("{forged}{good}"),
            "InvalidSecurity",
        ),
        (
            "another after it",
            format!("{good}{forged}"),
            "InvalidSecurity",
        ),
        (
            "another around it",
            around(&forged.replace("_a", "_b")),
            "FailedCheck",
        ),
        ("one around it with its id", around(&forged), "FailedCheck"),
        (
            "one around it with its signature",
            around(
                &forged
                    .replace("_a", "_b")
                    .replace("<Subject>", &format!("{signature}<Subject>")),
            ),
            "FailedCheck",
        ),
        (
            "SHA-1",
            good.replace("2001/04/xmlenc#sha256", "2000/09/xmldsig#sha1"),
            "UnsupportedAlgorithm",
        ),
        (
            "an HMAC",
            good.replace("ecdsa-sha384", "hmac-sha256"),
            "UnsupportedAlgorithm",
        ),
    ];
    for (case, assertion, code) in &cases {
        for request in [
            find(),
            retrieve(&[(2, "b")]),
            update(2, "b", 1),
            find().cross_gateway(),
        ] {
            let answer = gateway.send(&request.with_assertion(assertion)).await;
            assert_eq!(answer.fault().as_deref(), Some(*code), "{case}");
        }
    }
    two.hears_nothing().await;
    let refusals = gateway
        .audited()
        .into_iter()
        .filter(|record| record.starts_with("110114 110122 8"));
    assert_eq!(refusals.count(), 4 * cases.len());
}

#[tokio::test]
async fn a_comment_does_not_cut_a_signed_value_short() {
    let pki = Pki::new();
    let gateway = Gateway::with(&[&pki.xua()]).await;
    let commented = pki
        .user()
        .replace("admin.test-user", "admin<!-- -->.test-user");
    let answer = gateway.send(&find().with_assertion(&commented)).await;
    assert_eq!(answer.outcome(), "Success");
    assert!(
        gateway
            .trail()
            .last()
            .unwrap()
            .contains("&lt;admin.test-user@sts.example&gt;")
    );
}

#[tokio::test]
async fn a_caller_is_held_to_its_purposes_and_results_need_no_assertion() {
    let pki = Pki::new();
    let ehr = Mock::listen(pki.server("ehr", &pki), acknowledge).await;
    let two = Mock::listen(pki.server("gw2", &pki), |request| {
        says(2, &[]).defers("").response(request)
    })
    .await;
    let gateway = Gateway::with(&[
        &pki.table(1),
        &pki.xua(),
        &ehr.ehr(),
        "purposes = ['TREAT']",
        &two.partner(2),
    ])
    .await;
    let research = pki.sign(&assertion(0, 600).replace("TREAT", "HRESCH"));
    let refusal = gateway
        .send_as(&pki.client("ehr"), &find().with_assertion(&research))
        .await;
    assert_eq!(refusal.fault().unwrap(), "FailedAuthentication");
    let partner = pki.client("gw2");
    let request = find().cross_gateway().with_assertion(&research);
    assert_eq!(
        gateway.send_as(&partner, &request).await.outcome(),
        "Success"
    );

    let answer = gateway
        .send_as(
            &pki.client("ehr"),
            &find().with_assertion(&pki.user()).deferred(&ehr.url),
        )
        .await;
    assert!(answer.is_deferred());
    let acknowledgement = gateway
        .send_as(&partner, &says(2, &["b"]).results(&two.next().await))
        .await;
    assert_eq!(acknowledgement.outcome(), "Success");
    assert_eq!(ehr.next().await.entries(), ["b"]);
}

#[tokio::test]
async fn the_request_must_concern_the_assertions_patient() {
    let pki = Pki::new();
    let gateway = Gateway::with(&[&pki.xua(), "match_patient = true"]).await;
    let hers = pki.user();
    let another = pki.sign(&assertion(0, 600).replace("TEST-1", "TEST-2"));
    for request in [
        provide(&["a"], ""),
        find(),
        get_document(Some(1), "a"),
        retrieve(&[(1, "a")]),
        update(1, "a", 1),
    ] {
        let refusal = gateway
            .send(&request.clone().with_assertion(&another))
            .await;
        assert_eq!(
            refusal.fault().as_deref(),
            Some("FailedAuthentication"),
            "{}",
            request.body
        );
        assert_eq!(
            gateway.send(&request.with_assertion(&hers)).await.outcome(),
            "Success"
        );
    }
    let links = query(
        GET_ASSOCIATIONS,
        Some(1),
        &[("$uuid", &format!("('{}')", entry_uuid("a")))],
    );
    let answer = gateway.send(&links.clone().with_assertion(&hers)).await;
    assert_eq!(answer.outcome(), "Success");
    for request in [links, query(&uuid()[9..], None, &[]).cross_gateway()] {
        let answer = gateway.send(&request.with_assertion(&another)).await;
        assert_eq!(answer.fault().as_deref(), Some("FailedAuthentication"));
    }
}

#[tokio::test]
async fn a_late_backend_call_carries_the_assertion_and_its_expiry_is_final() {
    let pki = Pki::new();
    let partner = Mock::consumer().await;
    let backend = Mock::start(|_| Reply::empty(503)).await;
    let tables = [
        &partner.partner(2),
        &backend.backend(1),
        &pki.xua(),
        "[responding]\nanswer = 'when-slow'",
    ];
    let gateway = Gateway::with(&tables).await;
    let brief = pki.sign(&assertion(0, 3));
    let request = find()
        .cross_gateway()
        .deferred(&partner.url)
        .with_assertion(&brief);
    let answer = gateway.send(&request).await;
    assert!(answer.is_deferred());
    let results = partner.next().await;
    assert_eq!(
        (results.status().as_str(), results.is_deferred()),
        ("Failure", false)
    );
    assert!(
        results
            .errors()
            .iter()
            .any(|error| error.context.contains("assertion")),
        "{}",
        results.xml
    );
    let calls = backend.drain().await;
    assert!(calls.len() > 1);
    assert!(calls.iter().all(|call| call.xml.contains(&brief)));
    backend.hears_nothing().await;
}

/// Tells xmlsec1 which attribute is an assertion's id.
const ID_ATTRIBUTE: &str = "--id-attr:ID urn:oasis:names:tc:SAML:2.0:assertion:Assertion";

/// Runs a command line in the authority's directory, and returns its standard output. It must succeed.
fn run_tool(pki: &Pki, line: &str) -> String {
    let (program, arguments) = line.split_once(' ').unwrap();
    let output = Command::new(program)
        .args(arguments.split(' '))
        .current_dir(pki.path(""))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{line}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

/// An assertion that xmlsec1 has signed as `sts`. It is far from canonical, unlike the other tests' assertions.
fn sign_with_xmlsec1(pki: &Pki, method: &str, digest_method: &str) -> String {
    let loose = assertion(0, 600).replace(
        "<Subject>",
        "<Subject xmlns:unused='urn:example'>\n\t<!-- é -->",
    );
    let template = with_signature(&loose, &signed_info(method, digest_method, ""), "");
    std::fs::write(pki.path("template.xml"), template).unwrap();
    let line = format!("xmlsec1 --sign --privkey-pem sts.key {ID_ATTRIBUTE} template.xml");
    let signed = run_tool(pki, &line);
    signed[signed.find("<Assertion").unwrap()..].to_owned()
}

#[tokio::test]
#[ignore = "needs xmlsec1 and openssl"]
async fn what_xmlsec1_signs_is_taken_and_is_still_valid_after_two_gateways() {
    let pki = Pki::new();
    run_tool(
        &pki,
        "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=sts -keyout sts.key -out sts.pem",
    );
    let modern = sign_with_xmlsec1(
        &pki,
        "2001/04/xmldsig-more#rsa-sha256",
        "2001/04/xmlenc#sha256",
    );
    let legacy = sign_with_xmlsec1(&pki, "2000/09/xmldsig#rsa-sha1", "2000/09/xmldsig#sha1");

    let registry = Mock::listen(pki.server("registry", &pki), |request| {
        says(2, &["b"]).response(request)
    })
    .await;
    let first = Gateway::new(1);
    let second = Gateway::new(2);
    let address = |gateway: &Gateway| format!("https://127.0.0.1:{}", gateway.ports.partner);
    let one = partner_at(1, &address(&first));
    let two = partner_at(2, &address(&second));
    let ehr = named_consumer("ehr");
    let old = named_consumer("old");
    let first = first
        .configured(&[&pki.table(1), &pki.xua(), &two, &ehr, &old, "sha1 = true"])
        .await;
    let _second = second
        .configured(&[
            &pki.table(2),
            &pki.xua(),
            &one,
            "sha1 = true",
            &registry.backend(2),
        ])
        .await;
    for (caller, assertion) in [("ehr", &modern), ("old", &legacy)] {
        let answer = first
            .send_as(&pki.client(caller), &find().with_assertion(assertion))
            .await;
        assert_eq!(answer.entries(), ["b"]);
        std::fs::write(pki.path("arrived.xml"), registry.next().await.xml).unwrap();
        run_tool(
            &pki,
            &format!("xmlsec1 --verify --pubkey-cert-pem sts.pem {ID_ATTRIBUTE} arrived.xml"),
        );
    }
    let refusal = first
        .send_as(&pki.client("ehr"), &find().with_assertion(&legacy))
        .await;
    assert_eq!(refusal.fault().unwrap(), "UnsupportedAlgorithm");
}
