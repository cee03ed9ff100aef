//! Content-Type values, read as leniently as real peers require.

#[derive(Debug, Default)]
pub struct MediaType {
    /// Type and subtype, in lower case.
    pub essence: String,
    parameters: Vec<(String, String)>,
}

impl MediaType {
    pub fn parse(text: &str) -> Self {
        let (essence, mut rest) = text.split_once(';').unwrap_or((text, ""));
        let mut parameters = Vec::new();
        while let Some((before, after)) = rest.split_once('=') {
            let name = before
                .rsplit(';')
                .next()
                .unwrap_or(before)
                .trim()
                .to_ascii_lowercase();
            let (value, after) = value(after.trim_start());
            parameters.push((name, value));
            rest = after;
        }
        Self {
            essence: essence.trim().to_ascii_lowercase(),
            parameters,
        }
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        let (_, value) = self.parameters.iter().find(|(known, _)| known == name)?;
        Some(value.as_str()).filter(|value| !value.is_empty())
    }
}

fn value(text: &str) -> (String, &str) {
    let Some(quoted) = text.strip_prefix('"') else {
        let (value, rest) = text.split_once(';').unwrap_or((text, ""));
        return (value.trim().to_owned(), rest);
    };
    let (mut chars, mut value) = (quoted.chars(), String::new());
    while let Some(c) = chars.next().filter(|&c| c != '"') {
        value.extend(if c == '\\' { chars.next() } else { Some(c) });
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
