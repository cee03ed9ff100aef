//! Tests of how outgoing messages are streamed.

#![cfg(test)]

use futures_util::TryStreamExt;
use xca_soap::xml::Document;
use xca_soap::{Header, Outgoing, Packaging};

#[tokio::test]
async fn spliced_elements_of_any_size_leave_whole_and_in_bounded_blocks() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..20 {
        let sizes = [0, 1, 4000, 4096, 20_000, 400_000];
        let mut elements = String::new();
        for n in 0..40 {
            let size = rng.choice(sizes).unwrap();
            let content = "é".repeat(size / "é".len());
            elements += &format!("<e{n}>{content}</e{n}>");
        }
        let document = Document::parse(format!("<r>{elements}</r>")).unwrap();
        let fragments: Vec<_> = document
            .root()
            .children()
            .map(|child| child.fragment())
            .collect();
        let message = Outgoing::new("a", &Header::request("b"), Packaging::Plain, |w, _| {
            w.splice(&fragments)
        });

        let size = message.size();
        let blocks: Vec<_> = message.stream().try_collect().await.unwrap();
        for block in &blocks {
            assert!((1..=128 * 1024).contains(&block.len()));
        }
        let text = String::from_utf8(blocks.concat()).unwrap();
        assert_eq!(size, Some(text.len() as u64));
        assert!(text.ends_with(&format!("<s:Body>{elements}</s:Body></s:Envelope>")));
    }
}
