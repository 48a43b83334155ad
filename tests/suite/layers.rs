//! The source keeps to the layers of `docs/architecture.md`.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use crate::harness::project_file;

/// From the bottom up. Any other module belongs to the base, below them all.
const LAYERS: [&str; 10] =
    ["request", "policy", "store", "identity", "config", "gate", "portal", "server", "cli", "fuzzing"];

/// Such as `["store", "cache"]`.
type ModulePath = Vec<String>;

/// The text of each file, by the path of its module.
struct Source(BTreeMap<ModulePath, String>);

impl Source {
    fn read() -> Self {
        let mut source = Self(BTreeMap::new());
        source.add_folder(&project_file("src"), &[]);
        source
    }

    fn add_folder(&mut self, folder: &Path, module: &[String]) {
        for entry in folder.read_dir().unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
            let inner = [module, std::slice::from_ref(&name)].concat();
            if path.is_dir() {
                self.add_folder(&path, &inner);
            } else if path.extension().is_some_and(|extension| extension == "rs") && name != "main" {
                let text = std::fs::read_to_string(&path).unwrap();
                // `super` means something else inside a file's own tests.
                let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
                let code: Vec<_> = code.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
                self.0.insert(if name == "mod" || name == "lib" { module.to_vec() } else { inner }, code.join("\n"));
            }
        }
    }

    /// The files that define what this one names. A `mod.rs` does not import what it merely passes on.
    fn imports(&self, module: &ModulePath) -> BTreeSet<ModulePath> {
        let paths = paths_in(&self.0[module]).into_iter().filter(|path| !path.is_passed_on);
        paths.map(|path| self.resolve(module, &path.segments)).filter(|file| file != module).collect()
    }

    fn resolve(&self, from: &ModulePath, segments: &[String]) -> ModulePath {
        let mut module = from.clone();
        for (position, segment) in segments.iter().enumerate() {
            let inner = [&module[..], std::slice::from_ref(segment)].concat();
            match segment.as_str() {
                "crate" => module.clear(),
                "super" => _ = module.pop(),
                "self" => {}
                _ if self.0.contains_key(&inner) => module = inner,
                _ => {
                    let mut passed_on = paths_in(&self.0[&module]).into_iter().filter(|path| path.is_passed_on);
                    return match passed_on.find(|path| path.segments.last() == Some(segment)) {
                        // Another crate may have the name of the item that it gives.
                        Some(path) if path.segments[0] != *segment => {
                            self.resolve(&module, &[&path.segments, &segments[position + 1..]].concat())
                        }
                        _ => module,
                    };
                }
            }
        }
        module
    }
}

struct NamedPath {
    segments: Vec<String>,
    /// Whether it stands in a `pub use`.
    is_passed_on: bool,
}

/// Each path in a `use`, and each that starts with `crate::` or `super::` elsewhere.
fn paths_in(code: &str) -> Vec<NamedPath> {
    let words = words(code);
    let mut paths = Vec::new();
    let mut at = 0;
    while at + 1 < words.len() {
        let is_use = words[at] == "use" && words[at + 1] != "<";
        let is_visibility = words[..at].ends_with(&["pub", "(", "in"]);
        if is_use || (matches!(words[at], "crate" | "super") && words[at + 1] == "::" && !is_visibility) {
            let is_passed_on = is_use && at > 0 && matches!(words[at - 1], "pub" | ")");
            at += usize::from(is_use);
            let found = read_tree(&words, &mut at, Vec::new());
            paths.extend(found.into_iter().map(|segments| NamedPath { segments, is_passed_on }));
        }
        at += 1;
    }
    paths
}

/// `a::{b, c::d}` is `a::b` and `a::c::d`.
fn read_tree(words: &[&str], at: &mut usize, mut prefix: Vec<String>) -> Vec<Vec<String>> {
    loop {
        let word = words[*at];
        *at += 1;
        if word == "{" {
            let mut paths = Vec::new();
            while words[*at] != "}" {
                match words[*at] {
                    "," => *at += 1,
                    "as" => *at += 2,
                    _ => paths.extend(read_tree(words, at, prefix.clone())),
                }
            }
            *at += 1;
            return paths;
        }
        prefix.push(word.into());
        if words.get(*at) != Some(&"::") {
            return vec![prefix];
        }
        *at += 1;
    }
}

/// Names, `::` and single marks, without the strings.
fn words(code: &str) -> Vec<&str> {
    let is_name = |letter: char| letter.is_alphanumeric() || letter == '_';
    let mut words = Vec::new();
    let mut rest = code.trim_start();
    while let Some(first) = rest.chars().next() {
        let length = match first {
            _ if is_name(first) => rest.find(|letter| !is_name(letter)).unwrap_or(rest.len()),
            _ if rest.starts_with("::") => 2,
            _ if rest.starts_with("'\"'") => 3,
            '"' => string_length(rest),
            _ => first.len_utf8(),
        };
        words.push(&rest[..length]);
        rest = rest[length..].trim_start();
    }
    words
}

fn string_length(text: &str) -> usize {
    let mut letters = text.char_indices().skip(1);
    while let Some((at, letter)) = letters.next() {
        match letter {
            '"' => return at + 1,
            '\\' => _ = letters.next(),
            _ => {}
        }
    }
    text.len()
}

fn layer(module: &ModulePath) -> Option<usize> {
    LAYERS.iter().position(|layer| module.first().is_some_and(|top| top == layer))
}

fn imports_from_above(source: &Source) -> Vec<String> {
    let mut faults = Vec::new();
    for module in source.0.keys().filter(|module| !module.is_empty()) {
        for imported in source.imports(module).iter().filter(|imported| layer(imported) > layer(module)) {
            faults.push(format!("{} imports {}", module.join("::"), imported.join("::")));
        }
    }
    faults
}

/// The files that are part of a circle of imports, of any length.
fn files_in_circles(source: &Source) -> Vec<String> {
    let mut left: BTreeMap<_, _> = source.0.keys().map(|module| (module.clone(), source.imports(module))).collect();
    loop {
        let before = left.clone();
        left.retain(|module, imports| {
            let imports_another = imports.iter().any(|imported| before.contains_key(imported));
            imports_another && before.values().any(|theirs| theirs.contains(module))
        });
        if left.len() == before.len() {
            return left.keys().map(|module| module.join("::")).collect();
        }
    }
}

#[test]
fn no_layer_imports_from_above() {
    assert_eq!(imports_from_above(&Source::read()), [""; 0]);
}

#[test]
fn no_files_import_each_other() {
    assert_eq!(files_in_circles(&Source::read()), [""; 0]);
}

#[test]
fn a_wrong_import_is_noticed() {
    let mut source = Source::read();
    let role = source.0.get_mut(&vec!["policy".into(), "role".into()]).unwrap();
    role.push_str("\nuse crate::{error::Error, config::{Config as Settings}};");
    assert_eq!(imports_from_above(&source), ["policy::role imports config"]);
    assert!(files_in_circles(&source).contains(&"policy::role".into()));
}
