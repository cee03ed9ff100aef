//! Reads a gateway's audit trail.

use super::Gateway;

impl Gateway {
    /// Every audit record, in order. A file that cannot be read is passed over.
    pub fn trail(&self) -> Vec<String> {
        let Ok(entries) = std::fs::read_dir(self.path("data/audit")) else {
            return Vec::new();
        };
        let mut files: Vec<_> = entries
            .flatten()
            .map(|entry| entry.path())
            .filter(|path| path.extension() == Some("log".as_ref()))
            .collect();
        files.sort();
        let text: String = files.iter().flat_map(std::fs::read_to_string).collect();
        text.lines().map(str::to_owned).collect()
    }

    /// The event id, the event type and the outcome of every audit record, such as `110112 ITI-18 0`.
    pub fn audited(&self) -> Vec<String> {
        self.trail().iter().map(|record| summary(record)).collect()
    }
}

fn summary(record: &str) -> String {
    let document = roxmltree::Document::parse(record).unwrap();
    let mut words = Vec::new();
    for (name, attribute) in [
        ("EventID", "csd-code"),
        ("EventTypeCode", "csd-code"),
        ("EventIdentification", "EventOutcomeIndicator"),
    ] {
        if let Some(element) = document.descendants().find(|node| node.has_tag_name(name))
            && let Some(value) = element.attribute(attribute)
        {
            words.push(value);
        }
    }
    words.join(" ")
}
