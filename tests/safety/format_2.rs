//! What format 2 could hold, and the present one cannot, is put right after an upgrade.

use std::io::Read;

use super::*;

impl Deferring {
    /// Takes a backup, lets `change` turn its records into those of format 2, and restores that.
    async fn downgrade(&mut self, change: impl FnOnce(String) -> String) {
        self.gateway.kill();
        self.gateway.command("backup new.tar", 0).await;
        let mut change = Some(change);
        let mut new = tar::Archive::new(std::fs::File::open(self.gateway.path("new.tar")).unwrap());
        let mut old =
            tar::Builder::new(std::fs::File::create(self.gateway.path("old.tar")).unwrap());
        for mut entry in new.entries().unwrap().map(Result::unwrap) {
            let path = entry.path().unwrap().into_owned();
            let mut content = Vec::new();
            entry.read_to_end(&mut content).unwrap();
            if path.ends_with("records.jsonl") {
                let is_new = |line: &&str| {
                    ["request", "awaited", "indexed"]
                        .iter()
                        .any(|it| line[2..].starts_with(it))
                };
                let records = str::from_utf8(&content)
                    .unwrap()
                    .lines()
                    .filter(|line| !is_new(line));
                content = change.take().unwrap()(records.map(|line| format!("{line}\n")).collect())
                    .into();
            }
            let mut header = entry.header().clone();
            header.set_size(content.len() as u64);
            old.append_data(&mut header, path, &content[..]).unwrap();
        }
        old.finish().unwrap();
        self.gateway
            .lose_and_restore("restore --stopped old.tar")
            .await;
    }
}

#[tokio::test]
async fn a_link_with_a_combining_accent_is_found() {
    let mut network = Deferring::start(&[TABLE]).await;
    let key = format!("patient-link\0Mu\u{308}ller^^^&2.999.9&ISO\0{}\0", home(2));
    let link = json!([key, json!("H-1^^^&2.999.20&ISO").to_string()]);
    network
        .downgrade(|records| format!("{records}{link}\n"))
        .await;
    assert!(
        network
            .defer(find().edit("TEST-1", "Müller"))
            .await
            .xml
            .contains("H-1^^^")
    );
}

#[tokio::test]
async fn of_two_open_requests_with_one_id_the_later_stands() {
    let mut network = Deferring::start(&[]).await;
    let first = find();
    let second = find();
    let asked_first = network.defer(first.clone()).await;
    let asked_second = network.defer(second.clone()).await;
    network
        .downgrade(|records| records.replace(&first.id, &second.id))
        .await;
    let late = network
        .gateway
        .send(&says(2, &["a"]).results(&asked_first))
        .await;
    assert_eq!(late.outcome(), "Failure XDSRegistryError");
    network.send(says(2, &["b"]).results(&asked_second)).await;
    assert_eq!(network.ehr.next().await.entries(), ["b"]);
}

#[tokio::test]
async fn a_queued_entry_of_another_patient_is_left_out() {
    let mut network = Deferring::start(&[]).await;
    let asked = network.defer(find()).await;
    network.ehr.set(|_| Reply::empty(503));
    network.send(says(2, &["a"]).results(&asked)).await;
    // The entry is in a file of its own, so this changes only whom the request concerns.
    network
        .downgrade(|records| records.replace("TEST-1", "TEST-2"))
        .await;
    network.ehr.drain().await;
    network.ehr.set(acknowledge);
    let last = network.ehr.next().await;
    assert!(
        last.outcome() == "Failure XDSResultNotSinglePatient" && last.entries().is_empty(),
        "{}",
        last.xml
    );
}
