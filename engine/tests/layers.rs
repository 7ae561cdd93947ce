//! Reads the imports of both programs, and fails on one that points up or closes a cycle.
//!
//! The layers are the rows of the table in each program's `lib.rs`. Inside a layer's folder any
//! order will do, as long as there is one. Test code is exempt.

#![allow(clippy::unwrap_used, reason = "a test")]

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::Visit;
use syn::{Attribute, ImplItem, Item, UseTree, Visibility};

/// A path from the crate's root, such as `["log", "journal"]`.
type ModulePath = Vec<String>;
/// Gives the text of a file, by its path below `src`.
type Files<'f> = &'f dyn Fn(&str) -> Option<String>;

/// What one source file declares and names.
#[derive(Default)]
struct Module {
    children: Vec<String>,
    /// Each name that a `use` brings in, with the path as it is written.
    imports: BTreeMap<String, Vec<String>>,
    /// Every path that the code names, as it is written. A `pub use` only passes a name on, and is not here.
    paths: Vec<Vec<String>>,
}

struct Program {
    modules: BTreeMap<ModulePath, Module>,
    /// The row of each top-level module, counted from the top.
    rows: BTreeMap<String, usize>,
}

impl Module {
    fn read_use(&mut self, tree: &UseTree, mut path: Vec<String>, is_reexport: bool) {
        let name = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.read_use(&step.tree, path, is_reexport);
            }
            UseTree::Group(group) => {
                let read = |tree| self.read_use(tree, path.clone(), is_reexport);
                return group.items.iter().for_each(read);
            }
            UseTree::Glob(_) => None,
            UseTree::Name(name) => {
                path.extend((name.ident != "self").then(|| name.ident.to_string()));
                path.last().cloned()
            }
            UseTree::Rename(rename) => {
                path.extend((rename.ident != "self").then(|| rename.ident.to_string()));
                Some(rename.rename.to_string())
            }
        };
        let leaves_the_folder = matches!(&*path[0], "crate" | "super");
        if !is_reexport || leaves_the_folder {
            self.paths.push(path.clone());
        }
        self.imports.extend(name.map(|name| (name, path)));
    }

    /// A macro's arguments are not parsed, so their paths are picked out of the tokens.
    fn read_tokens(&mut self, tokens: TokenStream) {
        let mut path = Vec::new();
        let mut colons = 0;
        for token in tokens {
            match token {
                TokenTree::Punct(punct) if punct.as_char() == ':' => colons += 1,
                TokenTree::Ident(ident) if colons == 2 => {
                    path.push(ident.to_string());
                    colons = 0;
                }
                other => {
                    self.note(std::mem::take(&mut path));
                    colons = 0;
                    match other {
                        TokenTree::Ident(ident) => path.push(ident.to_string()),
                        TokenTree::Group(group) => self.read_tokens(group.stream()),
                        _ => {}
                    }
                }
            }
        }
        self.note(path);
    }

    /// A single word is a local name, or is covered by the `use` that brought it in.
    fn note(&mut self, path: Vec<String>) {
        if path.len() > 1 {
            self.paths.push(path);
        }
    }
}

impl Visit<'_> for Module {
    fn visit_item(&mut self, item: &Item) {
        match item {
            Item::Mod(module) if is_for_tests(&module.attrs) => {}
            Item::Fn(function) if is_for_tests(&function.attrs) => {}
            Item::Impl(block) if is_for_tests(&block.attrs) => {}
            Item::Use(import) if is_for_tests(&import.attrs) => {}
            Item::Mod(module) => {
                assert!(module.content.is_none(), "give {} a file", module.ident);
                self.children.push(module.ident.to_string());
            }
            Item::Use(import) => {
                let is_reexport = !matches!(import.vis, Visibility::Inherited);
                self.read_use(&import.tree, Vec::new(), is_reexport);
            }
            _ => syn::visit::visit_item(self, item),
        }
    }

    fn visit_impl_item(&mut self, item: &ImplItem) {
        if !matches!(item, ImplItem::Fn(function) if is_for_tests(&function.attrs)) {
            syn::visit::visit_impl_item(self, item);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        let steps = path.segments.iter().map(|step| step.ident.to_string());
        self.note(steps.collect());
        syn::visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.read_tokens(call.tokens.clone());
    }

    /// `pub(in path)` imports nothing.
    fn visit_visibility(&mut self, _: &Visibility) {}
}

fn is_for_tests(attributes: &[Attribute]) -> bool {
    attributes.iter().any(|attribute| match &attribute.meta {
        syn::Meta::Path(path) => path.is_ident("test"),
        syn::Meta::List(list) => list.path.is_ident("cfg") && list.tokens.to_string() == "test",
        syn::Meta::NameValue(_) => false,
    })
}

impl Program {
    fn read(files: Files<'_>) -> Self {
        let root = files("lib.rs").unwrap();
        let table = root.lines().filter(|line| line.starts_with("//! | `"));
        let mut rows = BTreeMap::new();
        for (row, line) in table.enumerate() {
            let names = line.split('|').nth(1).unwrap().split('`');
            rows.extend(names.skip(1).step_by(2).map(|name| (name.into(), row)));
        }
        let modules = BTreeMap::new();
        let mut program = Self { modules, rows };
        program.read_module(Vec::new(), &root, files);
        program
    }

    fn read_module(&mut self, path: ModulePath, text: &str, files: Files<'_>) {
        let mut module = Module::default();
        module.visit_file(&syn::parse_file(text).unwrap());
        for child in &module.children {
            let child = [&path[..], std::slice::from_ref(child)].concat();
            let stem = child.join("/");
            let text = files(&format!("{stem}.rs")).or_else(|| files(&format!("{stem}/mod.rs")));
            self.read_module(child, &text.expect(&stem), files);
        }
        self.modules.insert(path, module);
    }

    /// The module that defines what `path` names in `from`. `None` for something outside the crate.
    fn resolve(&self, from: &[String], path: &[String]) -> Option<ModulePath> {
        let mut at = from.to_vec();
        for (index, step) in path.iter().enumerate() {
            let module = &self.modules[&at];
            match &**step {
                "crate" => at.clear(),
                "super" => _ = at.pop(),
                "self" => {}
                _ if module.children.contains(step) && !self.is_shadowed(&at, &path[index..]) => {
                    at.push(step.clone());
                }
                _ => {
                    return match module.imports.get(step) {
                        Some(source)
                            if source[0] != *step
                                || source.len() > 1 && module.children.contains(step) =>
                        {
                            self.resolve(&at, &[source, &path[index + 1..]].concat())
                        }
                        Some(_) => None,
                        None => (index > 0).then_some(at),
                    };
                }
            }
        }
        Some(at)
    }

    /// Whether the last step of a path names a function that has the name of a module beside it.
    fn is_shadowed(&self, at: &[String], rest: &[String]) -> bool {
        matches!(rest, [last] if self.modules[at].imports.contains_key(last))
    }

    /// Each pair of a module and another that it names.
    fn imports(&self) -> BTreeSet<(ModulePath, ModulePath)> {
        let mut imports = BTreeSet::new();
        for (from, module) in &self.modules {
            let targets = module
                .paths
                .iter()
                .filter_map(|path| self.resolve(from, path));
            imports.extend(targets.filter(|to| to != from).map(|to| (from.clone(), to)));
        }
        imports
    }

    fn faults(&self) -> Vec<String> {
        let mut faults = Vec::new();
        let top = BTreeSet::from_iter(&self.modules[&Vec::new()].children);
        for name in top.symmetric_difference(&self.rows.keys().collect()) {
            faults.push(format!("{name} is not both a module and a layer"));
        }
        // An import counts as one between the two entries of the innermost folder that holds both ends.
        let mut between_siblings = BTreeSet::new();
        for (from, to) in self.imports() {
            let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
            let [from_entry, to_entry] =
                [&from, &to].map(|path| path[..path.len().min(shared + 1)].join("::"));
            let row = |entry: &String| self.rows.get(entry).copied();
            if shared > 0 {
                between_siblings.insert((from_entry, to_entry));
            } else if row(&to_entry) <= row(&from_entry) {
                faults.push(format!(
                    "{} imports {}, which is not below it",
                    name(&from),
                    name(&to)
                ));
            }
        }
        faults.extend(find_cycle(between_siblings));
        faults
    }
}

fn name(path: &[String]) -> String {
    match path {
        [] => "the root".into(),
        _ => path.join("::"),
    }
}

/// Takes away the imports that cannot be on a cycle, and names those that are left.
fn find_cycle(mut imports: BTreeSet<(String, String)>) -> Option<String> {
    loop {
        let before = imports.clone();
        imports.retain(|(from, to)| {
            before.iter().any(|other| other.0 == *to) && before.iter().any(|other| other.1 == *from)
        });
        if imports == before {
            let arrows = Vec::from_iter(imports.iter().map(|(from, to)| format!("{from} -> {to}")));
            return (!arrows.is_empty()).then(|| format!("a cycle: {}", arrows.join(", ")));
        }
    }
}

fn assert_one_way(source_dir: &str) {
    let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join(source_dir);
    let program = Program::read(&|path| std::fs::read_to_string(dir.join(path)).ok());
    assert!(program.imports().len() > program.modules.len());
    let faults = program.faults();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn the_engine_imports_one_way() {
    assert_one_way("src");
}

#[test]
fn the_load_generator_imports_one_way() {
    assert_one_way("../loadgen/src");
}

#[test]
fn every_way_of_importing_upward_or_in_a_cycle_is_found() {
    let faults_with = |changed: &str, code: &str| {
        let program = Program::read(&|path| {
            let text = match path {
                "lib.rs" => {
                    "//! | `top` | |\n//! | `left`, `right` | |\nmod top; mod left; mod right;"
                }
                "top.rs" => "use crate::left::A; pub fn run() {}",
                "left/mod.rs" => "mod a; mod b; pub use a::A; pub use b::B; struct Own;",
                "left/a.rs" => "use super::B; pub struct A;",
                "left/b.rs" | "right.rs" => "pub struct B;",
                _ => return None,
            };
            Some(format!("{text}{}", if path == changed { code } else { "" }))
        });
        program.faults().join("; ")
    };
    let upward = "right imports top, which is not below it";
    let cycle = "a cycle: left::a -> left::b, left::b -> left::a";
    for (file, code, fault) in [
        ("right.rs", "", ""),
        ("right.rs", "use crate::top::run;", upward),
        ("right.rs", "use crate::{top::{self as other}};", upward),
        ("right.rs", "pub use super::top::*;", upward),
        ("right.rs", "fn f() { crate::top::run() }", upward),
        (
            "right.rs",
            "fn f() { print!(\"{:?}\", (1, crate::top::run())) }",
            upward,
        ),
        ("right.rs", "#[cfg(test)] use crate::top::run;", ""),
        (
            "right.rs",
            "use crate::left::B;",
            "right imports left::b, which is not below it",
        ),
        (
            "right.rs",
            "use crate::Item;",
            "right imports the root, which is not below it",
        ),
        ("left/b.rs", "use super::A;", cycle),
        ("left/b.rs", "fn f(_: crate::left::a::A) {}", cycle),
        ("left/mod.rs", "fn f() { b::g() }", ""),
        ("left/b.rs", "use super::Own;", ""),
        ("lib.rs", "#[cfg(test)] mod tests;", ""),
    ] {
        assert_eq!(faults_with(file, code), fault, "{code}");
    }
}
