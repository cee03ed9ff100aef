//! Ten times the usual size comes through whole. The benchmark measures what it costs.

use super::*;

fn ids(count: usize) -> Vec<String> {
    (0..count).map(|n| format!("{n:05}")).collect()
}

#[tokio::test]
async fn ten_thousand_entries() {
    let ids = ids(10_000);
    let two = Mock::saying(says(2, &ids.iter().map(String::as_str).collect::<Vec<_>>())).await;
    let answer = capped(&[NO_BACKEND, &two.partner(2)])
        .await
        .send(&find())
        .await;
    assert!(answer.entries() == ids);
    assert!(answer.xml.contains("ResponseStatusType:Success"));
}

#[tokio::test]
async fn a_thousand_documents_or_as_many_errors() {
    let ids = ids(1000);
    let two = Mock::start(echo(2)).await;
    let request = retrieve_all(2, &ids);
    let gateway = capped(&[NO_BACKEND, &two.partner(2)]).await;
    let answer = gateway.send(&request).await;
    assert!(answer.documents() == ids);
    assert_eq!(answer.outcome(), "Success");

    let mut refused = says(2, &[]);
    for id in &ids {
        refused = refused.error("XDSDocumentUniqueIdError", id);
    }
    two.set(move |asked| refused.response(asked));
    assert_eq!(
        gateway.send(&request).await.codes(),
        ["XDSDocumentUniqueIdError"; 1000]
    );
}

#[tokio::test]
async fn two_hundred_partners() {
    let ehr = Mock::consumer().await;
    let all = Mock::start(|asked| {
        let n = asked.path.split('/').nth(1).unwrap();
        says(n.parse().unwrap(), &[n])
            .defers("later")
            .response(asked)
    })
    .await;
    let partners: String = (2..202)
        .map(|n| partner_at(n, &format!("{}/{n}", all.url)))
        .collect();
    let gateway = capped(&[NO_BACKEND, &ehr.ehr(), &partners]).await;
    let answer = gateway.send(&find().deferred(&ehr.url)).await;
    assert_eq!(
        (
            answer.outcome(),
            answer.entries().len(),
            answer.is_deferred()
        ),
        ("Success".into(), 200, true)
    );
    for (n, asked) in all.drain().await.iter().enumerate() {
        assert_eq!(
            gateway.send(&says(0, &[]).results(asked)).await.outcome(),
            "Success"
        );
        assert_eq!(ehr.next().await.is_deferred(), n < 199);
    }
}
