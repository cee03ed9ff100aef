//! The rules on which module may use which. Each returns a message for every violation.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::modules::{Crate, ModulePath};
use super::resolve::{Dependency, dependencies};

/// Checks that the top-level modules are exactly `layers`, and that each uses only those before it.
/// The root file is above them all, so none may use its items.
pub fn layer_violations(source: &Crate, layers: &[&str]) -> Vec<String> {
    let mut violations = Vec::new();
    for layer in layers {
        if !source.modules.contains_key(&vec![layer.to_string()]) {
            violations.push(format!("the layer {layer} is missing"));
        }
    }
    for (path, module) in &source.modules {
        if let [name] = &path[..]
            && !layers.contains(&name.as_str())
        {
            violations.push(format!("{name} ({}) is not one of the layers", module.file));
        }
    }

    let height = |module: &ModulePath| match module.first() {
        Some(name) => layers.iter().position(|layer| layer == name),
        None => Some(layers.len()),
    };
    for Dependency {
        user,
        used,
        evidence,
    } in dependencies(source)
    {
        if let Some(user_height) = height(&user)
            && let Some(used_height) = height(&used)
            && used_height > user_height
        {
            let upper = layers.get(used_height).unwrap_or(&"the root file");
            violations.push(format!("{} is below {upper}, but {evidence}", user[0]));
        }
    }
    violations.dedup();
    violations
}

/// Checks that two modules, each with its descendants, exist and do not use each other.
pub fn uses_between(source: &Crate, first: &str, second: &str) -> Vec<String> {
    let split = |name: &str| -> ModulePath { name.split("::").map(str::to_owned).collect() };
    let dependencies = dependencies(source);
    let mut violations = Vec::new();
    for (one, other) in [(first, second), (second, first)] {
        if !source.modules.contains_key(&split(one)) {
            violations.push(format!("the module {one} is missing"));
        }
        for Dependency {
            user,
            used,
            evidence,
        } in &dependencies
        {
            if user.starts_with(&split(one)) && used.starts_with(&split(other)) {
                violations.push(format!("{one} may not use {other}, but {evidence}"));
            }
        }
    }
    violations.dedup();
    violations
}

/// Checks that no sibling modules, each with its descendants, use each other in a circle.
/// Reports the shortest circle through each use that is part of one.
pub fn circles(source: &Crate) -> Vec<String> {
    let graph = sibling_graph(source);
    let mut reported = BTreeSet::new();
    let mut violations = Vec::new();
    for (user, siblings) in &graph {
        for used in siblings.keys() {
            let Some(way_back) = shortest_way(&graph, used, user) else {
                continue;
            };
            if reported.insert(BTreeSet::from_iter(way_back.clone())) {
                violations.push(describe_circle(&graph, &[vec![user], way_back].concat()));
            }
        }
    }
    violations
}

/// For each module, the siblings that it or a descendant uses, each with the evidence.
type SiblingGraph = BTreeMap<ModulePath, BTreeMap<ModulePath, String>>;

fn sibling_graph(source: &Crate) -> SiblingGraph {
    let mut graph = SiblingGraph::new();
    for Dependency {
        user,
        used,
        evidence,
    } in dependencies(source)
    {
        // The paths of a module and its ancestor never part, and such a use does not count.
        let Some(depth) = user.iter().zip(&used).position(|(a, b)| a != b) else {
            continue;
        };
        let siblings = graph.entry(user[..=depth].to_vec()).or_default();
        siblings.entry(used[..=depth].to_vec()).or_insert(evidence);
    }
    graph
}

/// The shortest chain of uses from `start` to `end`, with both, by a breadth-first search.
fn shortest_way<'a>(
    graph: &'a SiblingGraph,
    start: &'a ModulePath,
    end: &ModulePath,
) -> Option<Vec<&'a ModulePath>> {
    let mut visited = BTreeSet::from([start]);
    let mut ways = VecDeque::from([vec![start]]);
    while let Some(way) = ways.pop_front() {
        let last = way[way.len() - 1];
        if last == end {
            return Some(way);
        }
        let Some(siblings) = graph.get(last) else {
            continue;
        };
        for next in siblings.keys() {
            if visited.insert(next) {
                ways.push_back([&way[..], &[next]].concat());
            }
        }
    }
    None
}

/// Names the modules of a circle, whose last is its first again, and then the evidence for each step.
fn describe_circle(graph: &SiblingGraph, circle: &[&ModulePath]) -> String {
    let names: Vec<_> = circle.iter().map(|module| module.join("::")).collect();
    let mut description = format!("circle: {}", names.join(" -> "));
    for step in circle.windows(2) {
        description += &format!("\n  {}", graph[step[0]][step[1]]);
    }
    description
}
