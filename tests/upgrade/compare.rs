//! Compares JSON so that a later release may add fields, but not change or drop any.

use crate::support::{Value, json};

/// Panics, with a line for each mismatch, unless `actual` has every field of `expected` with the same value.
#[track_caller]
pub fn assert_keeps(what: &str, expected: &Value, actual: &Value) {
    let mismatches = mismatches(what, expected, actual);
    assert!(
        mismatches.is_empty(),
        "the release had it otherwise:\n{}",
        mismatches.join("\n")
    );
}

/// Describes each place where `actual` departs from `expected`. Arrays must agree in length and order.
fn mismatches(path: &str, expected: &Value, actual: &Value) -> Vec<String> {
    let mut found = Vec::new();
    match (expected, actual) {
        (Value::Object(expected), Value::Object(actual)) => {
            for (name, value) in expected {
                match actual.get(name) {
                    Some(other) => {
                        found.extend(mismatches(&format!("{path}.{name}"), value, other))
                    }
                    None => found.push(format!(
                        "{path}.{name}: expected {value}, but it is missing"
                    )),
                }
            }
        }
        (Value::Array(expected), Value::Array(actual)) => {
            for (index, (value, other)) in expected.iter().zip(actual).enumerate() {
                found.extend(mismatches(&format!("{path}[{index}]"), value, other));
            }
            for (index, value) in expected.iter().enumerate().skip(actual.len()) {
                found.push(format!(
                    "{path}[{index}]: expected {value}, but it is missing"
                ));
            }
            for (index, other) in actual.iter().enumerate().skip(expected.len()) {
                found.push(format!("{path}[{index}]: expected nothing, found {other}"));
            }
        }
        _ if expected != actual => {
            found.push(format!("{path}: expected {expected}, found {actual}"))
        }
        _ => {}
    }
    found
}

#[test]
fn added_fields_are_allowed_at_any_depth() {
    let expected = json!({"legs": [{"id": 1}]});
    let actual = json!({"legs": [{"id": 1, "new": 2}], "new": 3});
    assert_keeps("view", &expected, &actual);
}

#[test]
fn changed_and_dropped_fields_and_changed_arrays_are_mismatches() {
    let expected = json!({"error": null, "legs": [1, 2]});
    let departures = [
        json!({"error": "new", "legs": [1, 2]}),
        json!({"legs": [1, 2]}),
        json!({"error": null, "legs": [1]}),
        json!({"error": null, "legs": [2, 1]}),
        json!({"error": null, "legs": [1, 2, 3]}),
        json!({"error": null, "legs": {}}),
    ];
    for actual in departures {
        assert!(
            !mismatches("view", &expected, &actual).is_empty(),
            "{actual} was accepted"
        );
    }
}
