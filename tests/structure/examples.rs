//! Tries the rules on small crates, to show what breaks them and what does not.

use super::modules::Crate;
use super::rules::{circles, layer_violations, uses_between};

const NONE: [&str; 0] = [];

/// A crate of these files, each a name and its text. The root is `lib.rs`.
fn crate_of(files: &[(&str, &str)]) -> Crate {
    Crate::read("lib.rs", &|wanted| {
        let (_, text) = files.iter().find(|(name, _)| *name == wanted)?;
        Some(text.to_string())
    })
}

/// The circles in a crate where `b` uses `a`, and `a.rs` holds `code`.
fn circles_with(code: &str) -> Vec<String> {
    let root = "mod a; mod b; pub use b::{B, B as Renamed}; pub use b::inner::*; use b as alias; struct Own;";
    circles(&crate_of(&[
        ("lib.rs", root),
        ("a.rs", &format!("pub struct A; {code}")),
        ("a/tests.rs", "#![cfg(test)] use crate::b::B;"),
        ("b/mod.rs", "pub mod inner; pub struct B(crate::a::A);"),
        ("b/inner.rs", "pub struct Inner; struct Private;"),
    ]))
}

#[test]
fn a_circle_is_reported_once_with_its_files() {
    let source = crate_of(&[
        ("lib.rs", "mod d;"),
        ("d/mod.rs", "mod a; mod b; mod c; mod outside;"),
        ("d/a.rs", "use super::b;"),
        ("d/b.rs", "use crate::d::c;"),
        ("d/c/mod.rs", "mod deep;"),
        ("d/c/deep.rs", "use super::super::a;"),
        ("d/outside.rs", "use super::a;"),
    ]);
    let expected = [
        "circle: d::a -> d::b -> d::c -> d::a",
        "  d/a.rs uses super::b",
        "  d/b.rs uses crate::d::c",
        "  d/c/deep.rs uses super::super::a",
    ];
    assert_eq!(circles(&source), [expected.join("\n")]);
}

#[test]
fn a_use_counts_however_it_is_written() {
    for code in [
        "use crate::b::B;",
        "use super::{Own, b::{self}};",
        "use self::super::b::B as Other;",
        "use crate::b::*;",
        "fn f() { use crate::b::inner::Inner; }",
        "fn f() -> Vec<crate::b::B> {}",
        "fn f() { super::b::B::new(); }",
        r#"fn f() { println!("{}", g(crate::b::B::new())); }"#,
        r#"struct S(#[serde(with = "crate::b")] u8);"#,
        "mod child { use super::super::b::B; }",
        "use crate as root; fn f(_: root::b::B) {}",
    ] {
        assert_eq!(circles_with(code).len(), 1, "{code}");
    }
}

#[test]
fn a_name_that_the_parent_re_exports_counts_for_its_origin() {
    for code in [
        "use crate::B;",
        "use super::Renamed;",
        "use super::Inner;",
        "fn f(_: super::alias::B) {}",
        "use super::*; fn f(_: B) {}",
    ] {
        assert_eq!(circles_with(code).len(), 1, "{code}");
    }
}

#[test]
fn the_parents_own_items_other_crates_and_test_modules_do_not_count() {
    for code in [
        "use super::Own;",
        "use other::b::B;",
        "use super::*; fn f(b: Own) -> Own { b }",
        "use super::*; use other::B; fn f(_: B) {}",
        "use super::*; fn f<Private>(_: Private) {}",
        "mod b { pub struct B; } use self::b::B;",
        "#[cfg(test)] mod checks { use crate::b::B; }",
        "mod tests;",
        "/// See [`crate::b::B`].\nfn f() {}",
    ] {
        assert_eq!(circles_with(code), NONE, "{code}");
    }
}

#[test]
fn a_layer_may_use_only_those_before_it() {
    let source = crate_of(&[
        ("lib.rs", "mod low; mod high; fn run() { high::f(); }"),
        ("low.rs", "pub fn f() { crate::high::f(); }"),
        ("high.rs", "pub fn f() {}"),
    ]);
    assert_eq!(layer_violations(&source, &["high", "low"]), NONE);
    assert_eq!(
        layer_violations(&source, &["low", "high"]),
        ["low is below high, but low.rs uses crate::high::f"]
    );
}

#[test]
fn a_layer_may_not_use_the_root_file() {
    let source = crate_of(&[("lib.rs", "mod a; fn f() {}"), ("a.rs", "use crate::f;")]);
    assert_eq!(
        layer_violations(&source, &["a"]),
        ["a is below the root file, but a.rs uses crate::f"]
    );
}

#[test]
fn the_layers_must_be_exactly_the_top_level_modules() {
    let source = crate_of(&[("lib.rs", "mod extra;"), ("extra.rs", "")]);
    assert_eq!(
        layer_violations(&source, &["a"]),
        [
            "the layer a is missing",
            "extra (extra.rs) is not one of the layers"
        ]
    );
}

#[test]
fn modules_that_are_kept_apart_may_not_use_each_other_in_either_direction() {
    let source = crate_of(&[
        ("lib.rs", "mod d;"),
        ("d.rs", "mod a; mod b; mod c;"),
        ("d/a.rs", "use super::b::B;"),
        ("d/b.rs", "pub struct B;"),
        ("d/c.rs", "use super::b::B;"),
    ]);
    let expected = ["d::a may not use d::b, but d/a.rs uses super::b::B"];
    assert_eq!(uses_between(&source, "d::a", "d::b"), expected);
    assert_eq!(uses_between(&source, "d::b", "d::a"), expected);
    assert_eq!(uses_between(&source, "d::a", "d::c"), NONE);
    assert_eq!(
        uses_between(&source, "d::a", "d::gone"),
        ["the module d::gone is missing"]
    );
}
