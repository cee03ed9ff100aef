//! A query value that is quoted reads as itself, and a list that is read can be written again.

#![no_main]

use xds::{parse_values, quote};

libfuzzer_sys::fuzz_target!(|text: &str| {
    assert_eq!(parse_values(&quote(text)), Some(vec![text.to_owned()]));
    let Some(items) = parse_values(text) else {
        return;
    };
    let quoted: Vec<_> = items.iter().map(|item| quote(item)).collect();
    assert_eq!(
        parse_values(&format!("({})", quoted.join(","))),
        Some(items)
    );
});
