//! Reads a gateway's audit trail.

use super::Gateway;

impl Gateway {
    /// Every audit record, in order.
    pub fn trail(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.path("data/audit"))
            .into_iter()
            .flatten()
            .flatten();
        let mut files: Vec<_> = entries
            .map(|entry| entry.path())
            .filter(|path| path.extension() == Some("log".as_ref()))
            .collect();
        files.sort();
        let text: String = files.iter().flat_map(std::fs::read_to_string).collect();
        text.lines().map(str::to_owned).collect()
    }

    /// The event id, the event type and the outcome of every audit record, such as `110112 ITI-18 0`.
    pub fn audited(&self) -> Vec<String> {
        let summary = |record: &String| {
            let document = roxmltree::Document::parse(record).unwrap();
            let parts = [
                ("EventID", "csd-code"),
                ("EventTypeCode", "csd-code"),
                ("EventIdentification", "EventOutcomeIndicator"),
            ];
            let part = |(name, attribute)| {
                document
                    .descendants()
                    .find(|node| node.has_tag_name(name))?
                    .attribute(attribute)
            };
            parts
                .into_iter()
                .filter_map(part)
                .collect::<Vec<_>>()
                .join(" ")
        };
        self.trail().iter().map(summary).collect()
    }
}
