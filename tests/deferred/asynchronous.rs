//! Asynchronous Web Services Exchange (WS-Addressing), received and sent.

use crate::support::*;

#[tokio::test]
async fn a_reply_goes_to_reply_to_with_retries() {
    let caller = Mock::consumer().await;
    let gateway = Gateway::with(&[
        &caller.ehr(),
        &format!(
            "[[partner]]\nid = '2.999.2'\ncallbacks = ['{}']",
            caller.url
        ),
    ])
    .await;
    gateway.provide(&["a"]).await;
    let address = format!(
        "<a:ReplyTo><a:Address>{}/r</a:Address><a:ReferenceParameters><xds:Ticket>7</xds:Ticket></a:ReferenceParameters></a:ReplyTo>",
        caller.url
    );
    let from_consumer = query_and_retrieve(&[(1, "a")]);
    let from_partner = query_and_retrieve(&[(1, "a")]).map(Message::cross_gateway);
    for request in [from_consumer, from_partner].concat() {
        caller.set(|_| Reply::empty(503));
        let accepted = gateway.send(&request.clone().header(&address)).await;
        assert_eq!((accepted.http, accepted.xml.as_str()), (202, ""));
        let attempt = caller.next().await;
        caller.set(acknowledge);
        wait_until("it is delivered", async || {
            gateway.list("/exchanges").await.is_empty()
        })
        .await;
        let reply = caller.drain().await.pop().unwrap();
        assert_eq!(
            (reply.message_id(), reply.results(), reply.text("Ticket")),
            (attempt.message_id(), vec!["a".into()], Some("7".into()))
        );
        assert_eq!(
            (reply.action(), reply.text("RelatesTo"), reply.text("To")),
            (
                request.action + "Response",
                Some(request.id),
                Some(format!("{}/r", caller.url))
            )
        );
    }
}

#[tokio::test]
async fn a_fault_goes_to_fault_to_or_else_to_reply_to() {
    let ehr = Mock::consumer().await;
    let gateway = Gateway::with(&[&ehr.ehr()]).await;
    let broken = find()
        .edit("ResponseOption", "Other")
        .reply_to(&format!("{}/replies", ehr.url));
    let fault_to = format!(
        "<a:FaultTo><a:Address>{}/faults</a:Address></a:FaultTo>",
        ehr.url
    );
    for (request, path) in [
        (broken.clone(), "/replies"),
        (broken.header(&fault_to), "/faults"),
    ] {
        assert_eq!(gateway.send(&request).await.http, 202);
        let fault = ehr.next().await;
        assert_eq!(
            (fault.path.as_str(), fault.fault(), fault.text("RelatesTo")),
            (path, Some("Sender".into()), Some(request.id))
        );
    }
}

#[tokio::test]
async fn a_request_that_was_accepted_is_answered_after_sigkill() {
    let ehr = Mock::consumer().await;
    let two = Mock::start(|_| Reply::never()).await;
    let mut gateway = Gateway::with(&[&ehr.ehr(), &two.partner(2)]).await;
    assert_eq!(gateway.send(&find().reply_to(&ehr.url)).await.http, 202);
    two.next().await;
    two.set(|request| says(2, &["a"]).response(request));
    gateway.restart().await;
    assert_eq!(ehr.next().await.entries(), ["a"]);
}

#[tokio::test]
async fn the_reply_precedes_the_first_results() {
    let ehr = Mock::start(|_| Reply::empty(503)).await;
    let two = Mock::saying(says(2, &[]).defers("")).await;
    let gateway = Gateway::with(&[&ehr.ehr(), &two.partner(2)]).await;
    gateway
        .send(&find().deferred(&ehr.url).reply_to(&ehr.url))
        .await;
    let asked = two.next().await;
    let reply = ehr.next().await;
    let results = says(2, &["a"]).results(&asked).reply_to(&two.url);
    two.set(acknowledge);
    assert_eq!(gateway.send(&results).await.http, 202);
    let acknowledgement = two.next().await;
    assert_eq!(
        (acknowledgement.outcome(), acknowledgement.text("RelatesTo")),
        ("Success".into(), Some(results.id))
    );

    a_moment().await;
    assert!(reply.is_deferred());
    assert!(
        ehr.drain()
            .await
            .iter()
            .all(|retry| retry.message_id() == reply.message_id())
    );
    ehr.set(acknowledge);
    assert_eq!(ehr.next_after(&[&reply]).await.entries(), ["a"]);
}

#[tokio::test]
async fn a_partner_is_called_asynchronously_and_only_its_reply_counts() {
    let pki = Pki::new();
    let two = Mock::listen(pki.server("gw2", &pki), |_| {
        Reply::new(202, "text/plain", "Accepted")
    })
    .await;
    let mut gateway = Gateway::with(&[
        &pki.table(1),
        &two.ehr(),
        &two.partner(2),
        "async = true\n[[partner]]\nid = '2.999.3'\ncert_name = 'gw3.example'",
    ])
    .await;
    gateway.http = pki.client("ehr");
    for request in query_and_retrieve(&[(2, "a")]) {
        let answer = gateway.send_later(&request);
        let asked = two.next().await;
        assert_eq!(asked.text("Address"), Some(gateway.partner_url("/replies")));
        let reply = says(2, &["a"]).response(&asked);
        let forged = says(2, &["forged"]).response(&asked);
        assert_eq!(gateway.send_as(&pki.client("gw3"), &forged).await.http, 400);
        let response = post(&gateway.http, &gateway.local_url("/replies"), &forged).await;
        assert_eq!(response.http, 400);
        for _ in 0..2 {
            assert_eq!(gateway.send_as(&pki.client("gw2"), &reply).await.http, 202);
        }
        assert_eq!(answer.await.unwrap().unwrap().results(), ["a"]);
    }
}

#[tokio::test]
async fn a_reply_that_never_comes_is_that_partners_failure() {
    let two = Mock::start(|_| Reply::empty(202)).await;
    let gateway = Gateway::with(&[&two.partner(2), "async = true\ntimeout = '300ms'"]).await;
    assert_eq!(
        gateway.send(&find()).await.outcome(),
        "PartialSuccess XDSUnavailableCommunity"
    );
}

#[tokio::test]
async fn results_go_to_a_consumer_asynchronously_until_it_acknowledges() {
    let ehr = Mock::start(|_| Reply::empty(202)).await;
    let two = Mock::saying(says(2, &[]).defers("")).await;
    let gateway = Gateway::with(&[
        "ack_wait = '0s'",
        &ehr.ehr(),
        "async = true\ntimeout = '300ms'",
        &two.partner(2),
    ])
    .await;
    gateway
        .send(&retrieve(&[(2, "a")]).deferred(&ehr.url))
        .await;
    gateway
        .send(&says(2, &["a"]).results(&two.next().await))
        .await;
    let first = ehr.next().await;
    let again = ehr.next().await;
    assert_eq!(
        (again.message_id(), again.text("Address")),
        (first.message_id(), Some(gateway.local_url("/replies")))
    );
    let answer = post(
        &gateway.http,
        &gateway.local_url("/replies"),
        &says(0, &[]).acknowledgement(&first),
    )
    .await;
    assert_eq!(answer.http, 202);
    gateway.wait_for_exchange("done").await;
}

#[tokio::test]
async fn results_that_overtook_an_asynchronous_reply_survive_sigkill() {
    let ehr = Mock::consumer().await;
    let two = Mock::start(|_| Reply::never()).await;
    let mut gateway = Gateway::with(&[&ehr.ehr(), &two.partner(2)]).await;
    gateway
        .send(&find().deferred(&ehr.url).reply_to(&ehr.url))
        .await;
    let results = says(2, &["a"]).results(&two.next().await);
    assert_eq!(gateway.send(&results).await.outcome(), "Success");
    two.set(|_| Reply::empty(503));
    gateway.restart().await;
    assert!(ehr.next().await.is_deferred());
    assert_eq!(ehr.next().await.entries(), ["a"]);
    assert_eq!(gateway.send(&results).await.outcome(), "Success");
}
