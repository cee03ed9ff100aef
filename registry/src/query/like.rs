//! Pattern matching as in SQL's LIKE, which some query parameters use.

/// Where to try again after a mismatch, by letting the latest `%` match one more character.
struct Backtrack {
    /// The position in the pattern after that `%`.
    in_pattern: usize,
    /// The position in the text after what that `%` matches so far.
    in_text: usize,
}

/// Whether `text` matches `pattern`, in which `%` is any run of characters and `_` is any one.
pub fn like(pattern: &str, text: &str) -> bool {
    let pattern: Vec<char> = pattern.chars().collect();
    let text: Vec<char> = text.chars().collect();
    let mut in_pattern = 0;
    let mut in_text = 0;
    // It is enough to go back to the latest `%`, which keeps the time from growing exponentially.
    let mut backtrack = None;
    while in_text < text.len() {
        match pattern.get(in_pattern) {
            Some('%') => {
                in_pattern += 1;
                backtrack = Some(Backtrack {
                    in_pattern,
                    in_text,
                });
            }
            Some(&expected) if expected == '_' || expected == text[in_text] => {
                in_pattern += 1;
                in_text += 1;
            }
            _ => {
                let Some(retry) = &mut backtrack else {
                    return false;
                };
                retry.in_text += 1;
                in_pattern = retry.in_pattern;
                in_text = retry.in_text;
            }
        }
    }
    pattern[in_pattern..].iter().all(|&rest| rest == '%')
}

#[cfg(test)]
mod tests {
    use super::like;

    #[test]
    fn like_has_two_wildcards() {
        for (pattern, text) in [
            ("%", ""),
            ("^M_ller^%", "^Müller^Anna"),
            ("%ab%b", "aabab"),
            ("a%%", "a"),
        ] {
            assert!(like(pattern, text), "{pattern} {text}");
        }
        for (pattern, text) in [("_", ""), ("%a", "ab"), ("a", "A"), ("a%b", "a")] {
            assert!(!like(pattern, text), "{pattern} {text}");
        }
    }
}
