//! Keeps the dependencies between modules running in one direction.
//!
//! `modules` reads a crate's sources, `resolve` works out which modules each module uses, and `rules` judges that.
//! `examples` shows on small crates that each rule can fail.

mod examples;
mod modules;
mod resolve;
mod rules;

use std::path::Path;

use modules::Crate;

const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");

/// The top-level modules of gateway/, lowest first. Each may use only those before it, and main.rs may use all.
const LAYERS: [&str; 11] = [
    "text",
    "telemetry",
    "transport",
    "config",
    "audit",
    "identity",
    "state",
    "actors",
    "admin",
    "server",
    "cli",
];

/// Reads the crate whose root file has this path in the repository.
fn read_crate(root: &str) -> Crate {
    Crate::read(root, &|file| {
        std::fs::read_to_string(Path::new(REPOSITORY).join(file)).ok()
    })
}

/// The root file of every library crate in the repository.
fn library_roots() -> Vec<String> {
    let mut roots = Vec::new();
    for entry in std::fs::read_dir(REPOSITORY).unwrap() {
        let root = format!("{}/src/lib.rs", entry.unwrap().file_name().display());
        if Path::new(REPOSITORY).join(&root).is_file() {
            roots.push(root);
        }
    }
    roots.sort();
    roots
}

#[track_caller]
fn assert_none(violations: &[String]) {
    assert!(violations.is_empty(), "\n{}\n", violations.join("\n"));
}

#[test]
fn each_layer_of_the_gateway_uses_only_those_below_it() {
    let gateway = read_crate("gateway/main.rs");
    assert_none(&rules::layer_violations(&gateway, &LAYERS));
}

#[test]
fn sibling_modules_of_the_gateway_form_no_circle() {
    let gateway = read_crate("gateway/main.rs");
    assert_none(&rules::circles(&gateway));
}

#[test]
fn sibling_modules_of_the_libraries_form_no_circle() {
    let roots = library_roots();
    assert!(!roots.is_empty(), "no library crate was found");
    let mut circles = Vec::new();
    for root in roots {
        circles.extend(rules::circles(&read_crate(&root)));
    }
    assert_none(&circles);
}

#[test]
fn the_initiating_and_the_responding_gateway_do_not_use_each_other() {
    let gateway = read_crate("gateway/main.rs");
    assert_none(&rules::uses_between(
        &gateway,
        "actors::initiating",
        "actors::responding",
    ));
}
