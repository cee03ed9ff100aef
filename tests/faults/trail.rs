//! What the nodes' audit trails say was sent to the consumer.

use std::collections::HashMap;

use roxmltree::Document;

use crate::support::Gateway;

/// The address of a requester that gets its response on its own connection.
const ANONYMOUS: &str = "http://www.w3.org/2005/08/addressing/anonymous";

/// How many records name each patient and each document.
#[derive(Clone, Default)]
pub struct Recorded {
    /// In the records of responses.
    pub responses: HashMap<String, usize>,
    /// In the records that were made before Deferred Results went to the consumer's endpoint.
    pub deliveries: HashMap<String, usize>,
}

impl Recorded {
    pub fn read(nodes: &[Gateway], endpoint: &str) -> Self {
        let mut recorded = Self::default();
        for node in nodes {
            for entry in std::fs::read_dir(node.path("data/audit")).unwrap() {
                let path = entry.unwrap().path();
                if path.extension() != Some("log".as_ref()) {
                    continue;
                }
                // A kill may have cut the last line short.
                let text = std::fs::read_to_string(path).unwrap();
                for line in text
                    .split_inclusive('\n')
                    .filter(|line| line.ends_with('\n'))
                {
                    recorded.add(line, endpoint);
                }
            }
        }
        recorded
    }

    fn add(&mut self, line: &str, endpoint: &str) {
        let record = Document::parse(line).unwrap();
        let elements = |name: &'static str| {
            record
                .descendants()
                .filter(move |node| node.has_tag_name(name))
        };
        let requester = elements("ActiveParticipant")
            .find(|participant| participant.attribute("UserIsRequestor") == Some("true"))
            .and_then(|participant| participant.attribute("UserID"))
            .unwrap_or_default();
        let description = elements("EventOutcomeDescription").find_map(|node| node.text());
        let counts = match description {
            None if requester == ANONYMOUS => &mut self.responses,
            Some(text)
                if text.contains("About to be sent")
                    && requester.trim_end_matches('/') == endpoint =>
            {
                &mut self.deliveries
            }
            _ => return,
        };
        for object in elements("ParticipantObjectIdentification") {
            let id = object.attribute("ParticipantObjectID").unwrap();
            let without_authority = id.split('^').next().unwrap();
            *counts.entry(without_authority.to_owned()).or_default() += 1;
        }
    }
}
