//! A clock that is set back stops nothing.

use super::*;

/// Sets the gateway's wall clock this far ahead. Its monotonic clock is left alone, as on a real machine.
fn set_clock(gateway: &Gateway, offset: &str) {
    std::fs::write(gateway.path("clock.new"), offset).unwrap();
    std::fs::rename(gateway.path("clock.new"), gateway.path("clock")).unwrap();
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn expiry_and_retries_go_on_after_the_clock_is_set_back() {
    let library = format!(
        "/usr/lib/{}-linux-gnu/faketime/libfaketimeMT.so.1",
        std::env::consts::ARCH
    );
    assert!(std::fs::exists(&library).unwrap(), "{library} is missing");
    let ehr = Mock::start(|_| Reply::empty(503)).await;
    let two = Mock::saying(says(2, &[]).defers("")).await;
    let mut gateway = Gateway::new(1);
    set_clock(&gateway, "+2d");
    gateway.environment = vec![
        ("LD_PRELOAD", library),
        (
            "FAKETIME_TIMESTAMP_FILE",
            gateway.path("clock").display().to_string(),
        ),
        ("FAKETIME_NO_CACHE", "1".to_owned()),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1".to_owned()),
    ];
    let gateway = gateway
        .configured(&["expire_after = '1s'", &ehr.ehr(), &two.partner(2)])
        .await;
    let before = find().deferred(&ehr.url);
    gateway.send(&before).await;
    ehr.next().await;
    let opened = gateway.wait_for_exchange("delivering").await["opened"]
        .as_str()
        .unwrap()
        .to_owned();
    let opened: chrono::DateTime<chrono::Utc> = opened.parse().unwrap();
    assert!(
        opened - chrono::Utc::now() > chrono::TimeDelta::days(1),
        "the clock should be ahead"
    );
    a_moment().await;

    set_clock(&gateway, "+0");
    let after = find().deferred(&ehr.url);
    gateway.send(&after).await;
    ehr.set(acknowledge);
    wait_until("both have ended", async || {
        gateway.list("/exchanges?state=done").await.len() == 2
    })
    .await;
}
