//! A store of the first format, which is small enough to be kept in the repository.

use crate::support::*;

/// Written by the release of format 1: one document, and one exchange with eight parked results messages.
const FORMAT_1: &[u8] = include_bytes!("../data/format-1.tar.gz");
const CONSUMER: &str = "127.0.0.1:20977";
const LEG: &str = "urn:uuid:8633ede1-7333-46ce-829c-3db784b4a8ba";
const DOCUMENT: &str = "2.25.72453927507218020337552248651892356154";

#[tokio::test]
async fn a_store_of_format_1_opens_and_its_exchange_goes_on() {
    let ehr = Mock::at(CONSUMER, None, acknowledge).await;
    let two = Mock::saying(says(2, &[])).await;
    let gateway = Gateway::new(1);
    tar::Archive::new(flate2::read::GzDecoder::new(FORMAT_1))
        .unpack(gateway.path(""))
        .unwrap();
    let gateway = gateway.configured(&[&ehr.ehr(), &two.partner(2)]).await;
    for store in ["exchanges", "registry"] {
        let format =
            std::fs::read_to_string(gateway.path(&format!("data/{store}/format"))).unwrap();
        let version: u32 = format.trim().parse().unwrap();
        assert!(version > 1, "the format of {store} was not raised");
    }
    assert_eq!(gateway.send(&find()).await.entries(), [DOCUMENT]);
    let retrieved = gateway
        .send(&retrieve(&[(1, DOCUMENT)]))
        .await
        .first_document();
    assert_eq!(retrieved, content("2.999.1.1.1").as_bytes());

    let id = gateway.wait_for_exchange("parked").await["id"].take();
    assert_eq!(
        gateway
            .post_json(
                &format!("/exchanges/{}/retry", id.as_str().unwrap()),
                json!({})
            )
            .await,
        200
    );
    for fillers in [1, 100, 6, 6, 6, 6, 6, 6] {
        assert_eq!(
            ehr.next().await.slot("filler").unwrap(),
            vec!["x".repeat(100); fillers]
        );
    }
    let asked = two.next().await;
    gateway
        .send(
            &says(2, &["b"])
                .results(&asked)
                .edit(&asked.correlation_id(), LEG),
        )
        .await;
    let last = ehr.next().await;
    assert!(last.entries() == ["b"] && !last.is_deferred());
}
