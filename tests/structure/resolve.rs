//! Works out which modules each module of a crate uses.
//!
//! A path uses every module that it names, and the module that defines its item. Imports are followed, so a name
//! that a parent re-exports counts for the module that it comes from. Types are not inferred, so a method call counts
//! for nothing. A `use` inside a function is taken to hold for its whole module.

use std::collections::BTreeSet;

use super::modules::{Crate, Declaration, Kind, ModulePath};

/// One module's use of another.
pub struct Dependency {
    pub user: ModulePath,
    pub used: ModulePath,
    /// The file and the path that show it, in words for a failure.
    pub evidence: String,
}

/// Every use that a module of the crate makes of another.
pub fn dependencies(source: &Crate) -> Vec<Dependency> {
    let mut resolver = Resolver {
        source,
        under_way: BTreeSet::new(),
    };
    let mut dependencies = Vec::new();
    for (user, module) in &source.modules {
        let mut seen = BTreeSet::from([user.clone()]);
        for path in &module.paths {
            let Some(target) = resolver.resolve(user, path) else {
                continue;
            };
            // A lone name in code is never a module, though a variable may be named like one.
            if path.len() == 1 && target.module.is_some() {
                continue;
            }
            for used in target.uses {
                if seen.insert(used.clone()) {
                    let evidence = format!("{} uses {}", module.file, path.join("::"));
                    dependencies.push(Dependency {
                        user: user.clone(),
                        used,
                        evidence,
                    });
                }
            }
        }
    }
    dependencies
}

/// Where a path or a name leads.
#[derive(Default)]
struct Target {
    /// The module that it stands for, or `None` for any other item.
    module: Option<ModulePath>,
    /// The modules that it uses on the way.
    uses: Vec<ModulePath>,
}

struct Resolver<'a> {
    source: &'a Crate,
    /// The names that are being looked up, each with its module, since imports can lead back to themselves.
    under_way: BTreeSet<(ModulePath, String)>,
}

impl Resolver<'_> {
    /// Follows a path that is written in the module `from`. Returns `None` if it does not start in this crate.
    fn resolve(&mut self, from: &[String], path: &[String]) -> Option<Target> {
        let mut target = Target {
            module: Some(from.to_vec()),
            uses: Vec::new(),
        };
        for (index, segment) in path.iter().enumerate() {
            // What follows an item is a variant or an associated item.
            let Some(module) = target.module.take() else {
                break;
            };
            target.module = match segment.as_str() {
                "crate" => Some(Vec::new()),
                "self" => Some(module),
                "super" => Some(module[..module.len().checked_sub(1)?].to_vec()),
                name => match self.look_up(&module, name, from) {
                    Some(step) => {
                        target.uses.extend(step.uses);
                        step.module
                    }
                    None if index == 0 => return None,
                    // A macro may have defined it.
                    None => None,
                },
            };
        }
        Some(target)
    }

    /// Finds a name among those of `module` that `viewer` can see.
    fn look_up(&mut self, module: &[String], name: &str, viewer: &[String]) -> Option<Target> {
        let key = (module.to_vec(), name.to_owned());
        if !self.under_way.insert(key.clone()) {
            return None;
        }
        let source = self.source;
        let visible: Vec<_> = source.modules[module]
            .declarations
            .iter()
            .filter(|declaration| !declaration.is_private || viewer.starts_with(module))
            .collect();
        let mut named: Vec<_> = visible
            .iter()
            .filter(|declaration| declaration.name == name)
            .collect();
        if named.is_empty() {
            named = visible
                .iter()
                .filter(|declaration| declaration.name == "*")
                .collect();
        }
        // A module and a function may share a name, so every match counts.
        let mut found: Option<Target> = None;
        for declaration in named {
            if let Some(target) = self.follow(module, declaration, name) {
                let merged = found.get_or_insert_default();
                merged.module = merged.module.take().or(target.module);
                merged.uses.extend(target.uses);
            }
        }
        self.under_way.remove(&key);
        found
    }

    /// What `name` stands for by this declaration of `module`.
    fn follow(
        &mut self,
        module: &[String],
        declaration: &Declaration,
        name: &str,
    ) -> Option<Target> {
        match &declaration.kind {
            Kind::Child => {
                let child = [module, &[name.to_owned()]].concat();
                Some(Target {
                    module: Some(child.clone()),
                    uses: vec![child],
                })
            }
            Kind::Item => Some(Target {
                module: None,
                uses: vec![module.to_vec()],
            }),
            Kind::Import(path) => self.resolve(module, path),
            Kind::Glob(path) => {
                let origin = self.resolve(module, path)?;
                let mut target = self.look_up(&origin.module?, name, module)?;
                target.uses.extend(origin.uses);
                Some(target)
            }
        }
    }
}
