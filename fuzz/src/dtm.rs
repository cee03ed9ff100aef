//! A time that is read at all is written as a valid DTM, which names a period.

#![no_main]

use xds::Dtm;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Some(strict) = Dtm::parse(text) {
        assert_eq!(strict.to_string(), text);
    }
    let Some(time) = Dtm::parse_leniently(text) else {
        return;
    };
    assert!(time.start() < time.end());
    assert!(time.readable().starts_with(&time.to_string()[..4]));
    assert_eq!(Dtm::parse(&time.to_string()), Some(time));
});
