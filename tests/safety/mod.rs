//! An answer is whole and the right patient's, or it says that it is not; and what leaves is recorded first.

mod clock;
mod format_2;
mod gaps;
mod links;
mod other_patients;
mod records;
mod release;
mod scans;
mod supersede;

use crate::support::*;

/// The patient of the tests' entries, and another under the same authority, as JSON and commands spell them.
const P: &str = "TEST-1^^^&2.999.9&ISO";
const Q: &str = "TEST-2^^^&2.999.9&ISO";
/// `Q` as XML spells it.
const OTHER_PATIENT: &str = "TEST-2^^^&amp;2.999.9&amp;ISO";

const TABLE: &str = "patient_ids = 'table'\npatient_domain = '2.999.20'";

/// A gateway without a backend, its consumer, and its partner 2, which defers everything.
struct Deferring {
    gateway: Gateway,
    ehr: Mock,
    two: Mock,
}

impl Deferring {
    /// `more` follows the table of partner 2.
    async fn start(more: &[&str]) -> Self {
        let ehr = Mock::consumer().await;
        let two = Mock::saying(says(2, &[]).defers("")).await;
        let mut network = Self {
            gateway: Gateway::new(1),
            ehr,
            two,
        };
        network.configure(more);
        network.gateway.start().await;
        network
    }

    fn configure(&mut self, more: &[&str]) {
        let own = [
            "ack_wait = '50ms'",
            NO_BACKEND,
            &self.ehr.ehr(),
            &self.two.partner(2),
        ];
        self.gateway.configure(&[&own, more].concat());
    }

    /// Sends a request that partner 2 defers, and returns it as the partner got it.
    async fn defer(&self, request: Message) -> Soap {
        let answer = self.gateway.send(&request.deferred(&self.ehr.url)).await;
        assert!(answer.is_deferred());
        self.two.next().await
    }

    /// Sends Deferred Results, which must be taken.
    async fn send(&self, results: Message) {
        assert_eq!(self.gateway.send(&results).await.outcome(), "Success");
    }

    /// The messages that the consumer gets up to the final one, each once.
    async fn messages(&self) -> Vec<Soap> {
        let mut messages: Vec<Soap> = Vec::new();
        while messages.last().is_none_or(Soap::is_deferred) {
            messages.push(self.ehr.next_after(&Vec::from_iter(&messages)).await);
        }
        messages
    }
}

/// A community that answers partner 2 in this way, and that partner.
async fn responding(answer: &str, backend: &str) -> (Gateway, Mock) {
    let partner = Mock::consumer().await;
    let responding = format!("[responding]\nanswer = '{answer}'");
    (
        Gateway::with(&[&partner.partner(2), backend, &responding]).await,
        partner,
    )
}

/// Sends a partner's request that staff must decide, and returns the path of its work item.
async fn open_item(gateway: &Gateway, partner: &Mock, request: Message) -> String {
    let answer = gateway
        .send(&request.cross_gateway().deferred(&partner.url))
        .await;
    assert!(answer.is_deferred());
    format!(
        "/work/{}",
        gateway.wait_for_work_item().await["id"].as_str().unwrap()
    )
}

/// The entry with this uniqueId, as community `n` returns it for this patient.
fn entry_of(n: u8, unique_id: &str, patient: &str) -> String {
    let with_home = format!("<ExtrinsicObject home='{}'", home(n));
    registered_entry(n, unique_id)
        .replace(PATIENT, patient)
        .replace("<ExtrinsicObject", &with_home)
}

/// Adds objects to a query's response or results.
fn with_objects(message: Message, objects: &str) -> Message {
    message.edit(
        "</RegistryObjectList>",
        &format!("{objects}</RegistryObjectList>"),
    )
}

/// The value of each box on a page that can be ticked, by the text beside it.
fn boxes(page: &str) -> Vec<(String, String)> {
    let read = |rest: &str| {
        let value = rest.split('"').next().unwrap();
        let text = text_between(rest, "<span>", "\n").unwrap();
        (text.trim().to_owned(), value.to_owned())
    };
    page.split(r#"name="only" value=""#)
        .skip(1)
        .map(read)
        .collect()
}

/// The value of the box beside this text.
fn box_of(page: &str, text: &str) -> String {
    let found = boxes(page).into_iter().find(|(beside, _)| beside == text);
    let (_, value) = found.unwrap_or_else(|| panic!("{text}: {page}"));
    value
}

impl Gateway {
    /// The audit records that hold all of these texts.
    fn records_with(&self, texts: &[&str]) -> Vec<String> {
        self.trail()
            .into_iter()
            .filter(|record| texts.iter().all(|text| record.contains(text)))
            .collect()
    }

    fn break_trail(&self) {
        std::fs::rename(self.path("data/audit"), self.path("audit-away")).unwrap();
    }

    fn mend_trail(&self) {
        std::fs::rename(self.path("audit-away"), self.path("data/audit")).unwrap();
    }

    /// Loses all data, runs the `restore` command and starts again. Returns what the command printed.
    async fn lose_and_restore(&mut self, command: &str) -> String {
        self.kill();
        std::fs::remove_dir_all(self.path("data")).unwrap();
        if let Some(url) = &self.postgres {
            sql(
                url,
                "DROP TABLE xca_format, xca_records, xca_chunks, xca_leases",
            );
        }
        let output = self.command(command, 0).await;
        self.start().await;
        output
    }

    /// Sets or removes the id of `P` at partner 2.
    async fn link(&self, theirs: Option<&str>) {
        let links =
            json!({"links": [{"patient_id": P, "partner": home(2), "partner_patient_id": theirs}]});
        assert_eq!(self.post_json("/patients/links", links).await, 200);
    }
}

/// How an audit record names an object.
fn object_id(id: &str) -> String {
    format!("ParticipantObjectID=\"{id}\"")
}
