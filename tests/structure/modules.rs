//! Reads a crate's sources into modules, each with the names that it declares and the paths that it mentions.

use std::collections::BTreeMap;
use std::path::Path;

use syn::buffer::{Cursor, TokenBuffer};
use syn::visit::{self, Visit};
use syn::{Attribute, Item, UseTree, Visibility};

/// A module's place in its crate, such as `["actors", "initiating"]`. The root's is empty.
pub type ModulePath = Vec<String>;

/// A path as the source has it, such as `["super", "plan", "Plan"]`.
pub type WrittenPath = Vec<String>;

/// Returns the text of a file, or `None` if there is no such file.
pub type ReadFile<'a> = &'a dyn Fn(&str) -> Option<String>;

/// The modules of a crate, without its test modules.
pub struct Crate {
    pub modules: BTreeMap<ModulePath, Module>,
}

/// What one module declares and mentions, apart from what its children do.
#[derive(Default)]
pub struct Module {
    /// The file that holds its items.
    pub file: String,
    pub declarations: Vec<Declaration>,
    /// Every path in its `use` items, its code, its macro calls and its attributes.
    pub paths: Vec<WrittenPath>,
}

/// Something that brings a name, or with a glob many names, into a module.
pub struct Declaration {
    /// The name, which is `*` for a glob.
    pub name: String,
    pub kind: Kind,
    /// Whether only the module and its descendants can see it.
    pub is_private: bool,
}

/// What a declared name stands for.
pub enum Kind {
    Child,
    /// A type, function, constant or trait of the module's own.
    Item,
    /// `use path;`
    Import(WrittenPath),
    /// `use path::*;`
    Glob(WrittenPath),
}

impl Crate {
    /// Reads the file `root`, and all that its `mod` items lead to.
    pub fn read(root: &str, read_file: ReadFile<'_>) -> Self {
        let text = read_file(root).unwrap_or_else(|| panic!("{root} is missing"));
        let mut reader = Reader {
            read_file,
            directory: Path::new(root).parent().unwrap(),
            modules: BTreeMap::new(),
        };
        reader.add_module(&[], root, &parse(root, &text).items);
        Self {
            modules: reader.modules,
        }
    }
}

/// Walks down a crate's `mod` items.
struct Reader<'a> {
    read_file: ReadFile<'a>,
    /// The directory of the crate's root file.
    directory: &'a Path,
    modules: BTreeMap<ModulePath, Module>,
}

impl Reader<'_> {
    fn add_module(&mut self, path: &[String], file: &str, items: &[Item]) {
        let mut module = Module {
            file: file.to_owned(),
            ..Module::default()
        };
        for item in items {
            let Item::Mod(child) = item else {
                module.declare_item(item);
                module.visit_item(item);
                continue;
            };
            let child_path = [path, &[child.ident.to_string()]].concat();
            self.add_child(&child_path, file, child);
            if self.modules.contains_key(&child_path) {
                module.declare(&child.ident, Kind::Child, &child.vis);
            }
        }
        self.modules.insert(path.to_vec(), module);
    }

    /// Adds the module that a `mod` item declares, unless it is a test module.
    fn add_child(&mut self, path: &[String], parent_file: &str, child: &syn::ItemMod) {
        if is_test_only(&child.attrs) {
            return;
        }
        if let Some((_, items)) = &child.content {
            self.add_module(path, parent_file, items);
            return;
        }
        let stem = self.directory.join(path.join("/"));
        for ending in [".rs", "/mod.rs"] {
            let file = format!("{}{ending}", stem.display());
            let Some(text) = (self.read_file)(&file) else {
                continue;
            };
            let source = parse(&file, &text);
            if !is_test_only(&source.attrs) {
                self.add_module(path, &file, &source.items);
            }
            return;
        }
        panic!(
            "{parent_file} declares the module {}, which has no file",
            child.ident
        );
    }
}

fn parse(file: &str, text: &str) -> syn::File {
    syn::parse_file(text).unwrap_or_else(|error| panic!("{file}: {error}"))
}

/// Whether `cfg(test)` is among the attributes.
fn is_test_only(attributes: &[Attribute]) -> bool {
    attributes
        .iter()
        .filter(|attribute| attribute.path().is_ident("cfg"))
        .filter_map(|attribute| attribute.parse_args::<syn::Ident>().ok())
        .any(|condition| condition == "test")
}

impl Module {
    fn declare(&mut self, name: &impl ToString, kind: Kind, visibility: &Visibility) {
        self.declarations.push(Declaration {
            name: name.to_string(),
            kind,
            is_private: matches!(visibility, Visibility::Inherited),
        });
    }

    fn declare_item(&mut self, item: &Item) {
        match item {
            Item::Const(item) => self.declare(&item.ident, Kind::Item, &item.vis),
            Item::Enum(item) => self.declare(&item.ident, Kind::Item, &item.vis),
            Item::Fn(item) => self.declare(&item.sig.ident, Kind::Item, &item.vis),
            Item::Static(item) => self.declare(&item.ident, Kind::Item, &item.vis),
            Item::Struct(item) => self.declare(&item.ident, Kind::Item, &item.vis),
            Item::Trait(item) => self.declare(&item.ident, Kind::Item, &item.vis),
            Item::Type(item) => self.declare(&item.ident, Kind::Item, &item.vis),
            _ => {}
        }
    }

    /// Notes each import in a `use` tree that follows `prefix`.
    fn add_imports(&mut self, prefix: &[String], tree: &UseTree, visibility: &Visibility) {
        match tree {
            UseTree::Path(step) => {
                self.add_imports(&followed_by(prefix, &step.ident), &step.tree, visibility);
            }
            UseTree::Group(group) => {
                for tree in &group.items {
                    self.add_imports(prefix, tree, visibility);
                }
            }
            UseTree::Name(leaf) => {
                let path = followed_by(prefix, &leaf.ident);
                self.declare(path.last().unwrap(), Kind::Import(path.clone()), visibility);
                self.paths.push(path);
            }
            UseTree::Rename(leaf) => {
                let path = followed_by(prefix, &leaf.ident);
                self.declare(&leaf.rename, Kind::Import(path.clone()), visibility);
                self.paths.push(path);
            }
            UseTree::Glob(_) => {
                self.declare(&"*", Kind::Glob(prefix.to_vec()), visibility);
                self.paths.push(prefix.to_vec());
            }
        }
    }

    /// Notes the paths among tokens that `syn` leaves unparsed: the arguments of a macro or an attribute.
    fn add_paths_in_tokens(&mut self, mut cursor: Cursor<'_>) {
        while let Some((_, next)) = cursor.token_tree() {
            if let Some((inside, ..)) = cursor.any_group() {
                self.add_paths_in_tokens(inside);
            }
            cursor = match path_at(cursor) {
                Some((path, rest)) => {
                    self.paths.push(path);
                    rest
                }
                None => next,
            };
        }
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.add_imports(&[], &item.tree, &item.vis);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        let segments = path
            .segments
            .iter()
            .map(|segment| segment.ident.to_string());
        self.paths.push(segments.collect());
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.add_paths_in_tokens(TokenBuffer::new2(call.tokens.clone()).begin());
    }

    fn visit_meta_list(&mut self, list: &syn::MetaList) {
        self.add_paths_in_tokens(TokenBuffer::new2(list.tokens.clone()).begin());
    }
}

/// Appends a segment to a path in a `use` tree, where `a::{self}` means `a`.
fn followed_by(prefix: &[String], segment: &syn::Ident) -> WrittenPath {
    let mut path = prefix.to_vec();
    if segment != "self" || prefix.is_empty() {
        path.push(segment.to_string());
    }
    path
}

/// The path that starts at `cursor`, and what follows it. A string counts if it holds a path, as in serde's `with`.
fn path_at(cursor: Cursor<'_>) -> Option<(WrittenPath, Cursor<'_>)> {
    if let Some((literal, rest)) = cursor.literal() {
        let text = literal.to_string();
        if !text.contains("::") {
            return None;
        }
        let path = text.trim_matches('"').split("::").map(str::to_owned);
        return Some((path.collect(), rest));
    }
    let (first, mut rest) = cursor.ident()?;
    let mut path = vec![first.to_string()];
    while let Some((segment, next)) = after_two_colons(rest).and_then(Cursor::ident) {
        path.push(segment.to_string());
        rest = next;
    }
    Some((path, rest))
}

fn after_two_colons(cursor: Cursor<'_>) -> Option<Cursor<'_>> {
    let (first, rest) = cursor.punct()?;
    let (second, rest) = rest.punct()?;
    if first.as_char() == ':' && second.as_char() == ':' {
        Some(rest)
    } else {
        None
    }
}
