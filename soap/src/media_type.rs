//! Content-Type values, read as leniently as real peers require.

/// A parsed Content-Type.
#[derive(Debug, Default)]
pub struct MediaType {
    /// The type and subtype, in lower case.
    pub essence: String,
    /// The parameters' names, in lower case, and their values.
    parameters: Vec<(String, String)>,
}

impl MediaType {
    pub fn parse(text: &str) -> Self {
        let (essence, mut rest) = text.split_once(';').unwrap_or((text, ""));
        let mut parameters = Vec::new();
        while let Some((before, after)) = rest.split_once('=') {
            // A parameter without a value may come before the name, and is skipped.
            let name = before.rsplit(';').next().unwrap_or(before);
            let name = name.trim().to_ascii_lowercase();
            let (value, after) = split_value(after.trim_start());
            parameters.push((name, value));
            rest = after;
        }
        Self {
            essence: essence.trim().to_ascii_lowercase(),
            parameters,
        }
    }

    /// Returns the value of the first parameter with this lower-case name, unless it is empty.
    pub fn parameter(&self, name: &str) -> Option<&str> {
        let (_, value) = self.parameters.iter().find(|(known, _)| known == name)?;
        if value.is_empty() { None } else { Some(value) }
    }
}

/// Returns the parameter value that `text` begins with, unquoted, and the text after it.
fn split_value(text: &str) -> (String, &str) {
    let Some(quoted) = text.strip_prefix('"') else {
        let (value, rest) = text.split_once(';').unwrap_or((text, ""));
        return (value.trim().to_owned(), rest);
    };
    let mut chars = quoted.chars();
    let mut value = String::new();
    while let Some(c) = chars.next() {
        match c {
            '"' => break,
            '\\' => {
                if let Some(escaped) = chars.next() {
                    value.push(escaped);
                }
            }
            _ => value.push(c),
        }
    }
    (value, chars.as_str())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parameters_come_in_any_order_case_and_quoting() {
        let parsed = MediaType::parse(
            r#"Multipart/Related;start-info="application/soap+xml;action=\"a;boundary=x\"";flag; BOUNDARY=--b=1--; charset="utf-8";"#,
        );
        assert_eq!(parsed.essence, "multipart/related");
        assert_eq!(parsed.parameter("boundary"), Some("--b=1--"));
        assert_eq!(parsed.parameter("charset"), Some("utf-8"));
        assert_eq!(parsed.parameter("start"), None);
    }
}
