//! Each layer of `src/` uses only those before it. `docs/architecture.md` draws them.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};

use crate::common::path;

const LAYERS: [&str; 24] = [
    "base",
    "kernels",
    "linalg",
    "glm",
    "data",
    "engine",
    "x_weights",
    "estimators",
    "subsets",
    "triage",
    "rows",
    "resampling",
    "penalized",
    "model",
    "problem",
    "fit",
    "forms",
    "criteria",
    "search",
    "selection",
    "hurdle",
    "spec",
    "report",
    "binding",
];

fn rank(layer: &str) -> Option<usize> {
    LAYERS.iter().position(|&known| known == layer)
}

fn tokens(source: &str) -> Vec<TokenTree> {
    source.parse::<TokenStream>().unwrap().into_iter().collect()
}

fn is(token: Option<&TokenTree>, text: &str) -> bool {
    token.is_some_and(|token| !matches!(token, TokenTree::Group(_)) && token.to_string() == text)
}

/// The paths that start these tokens, with `a::{b, c}` written out as `a::b` and `a::c`.
fn paths(tokens: &[TokenTree]) -> Vec<Vec<String>> {
    match tokens {
        [TokenTree::Group(group), ..] => {
            let inner: Vec<TokenTree> = group.stream().into_iter().collect();
            inner.split(|token| is(Some(token), ",")).flat_map(paths).collect()
        }
        [name, first, second, rest @ ..] if is(Some(first), ":") && is(Some(second), ":") => {
            paths(rest).into_iter().map(|tail| [vec![name.to_string()], tail].concat()).collect()
        }
        [name, ..] => vec![vec![name.to_string()]],
        [] => Vec::new(),
    }
}

/// The first module in the path of each name that `lib.rs` re-exports.
fn root_exports(source: &str) -> HashMap<String, String> {
    let tokens = tokens(source);
    let uses = (0..tokens.len()).filter(|&at| is(tokens.get(at), "use"));
    let exported = uses.flat_map(|at| paths(&tokens[at + 1..]));
    exported.map(|path| (path[path.len() - 1].clone(), path[0].clone())).collect()
}

/// The names at the crate's root that code `depth` modules below it reaches.
fn names_at_root(tokens: &[TokenTree], depth: usize) -> Vec<String> {
    let mut names = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        let starts_path = is(Some(token), "crate") || is(Some(token), "super");
        if let TokenTree::Group(group) = token {
            let is_module = at >= 2 && is(tokens.get(at - 2), "mod");
            let inner: Vec<TokenTree> = group.stream().into_iter().collect();
            names.extend(names_at_root(&inner, depth + usize::from(is_module)));
        } else if starts_path {
            for path in paths(&tokens[at..]) {
                let steps_up = path.iter().take_while(|name| *name == "super").count();
                if path[0] == "crate" || steps_up == depth {
                    names.extend(path.get(steps_up.max(1)).cloned());
                }
            }
        }
    }
    names
}

/// The later layers that a file of `layer` reaches.
fn later_layers(
    source: &str,
    layer: &str,
    depth: usize,
    exports: &HashMap<String, String>,
) -> Vec<String> {
    let names = names_at_root(&tokens(source), depth);
    let homes = names.iter().map(|name| exports.get(name).unwrap_or(name));
    homes.filter(|home| rank(home) > rank(layer) || *home == "*").cloned().collect()
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = entries.flat_map(|path| if path.is_dir() { rust_files(&path) } else { vec![path] });
    files.filter(|file| file.extension().is_some_and(|extension| extension == "rs")).collect()
}

/// Each file of the library below its root: its layer, its depth in modules, and its text.
fn sources() -> Vec<(PathBuf, String, usize, String)> {
    let mut sources = Vec::new();
    for file in rust_files(&path("src")) {
        let relative = file.strip_prefix(path("src")).unwrap().to_owned();
        let layer = relative.iter().next().unwrap().to_str().unwrap().to_owned();
        if layer != "lib.rs" && layer != "bin" {
            assert!(rank(&layer).is_some(), "{relative:?} is in no layer");
            let depth = relative.iter().count() - usize::from(relative.ends_with("mod.rs"));
            sources.push((relative, layer, depth, fs::read_to_string(file).unwrap()));
        }
    }
    sources
}

#[test]
fn no_layer_uses_a_later_one() {
    let exports = root_exports(&fs::read_to_string(path("src/lib.rs")).unwrap());
    let mut faults = Vec::new();
    for (file, layer, depth, source) in sources() {
        let later = later_layers(&source, &layer, depth, &exports);
        faults.extend(later.iter().map(|later| format!("{file:?} uses {later}")));
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

/// A method added from a later layer could be called without any import to show it.
#[test]
fn a_type_has_all_its_methods_in_its_own_layer() {
    let mut defined = Vec::new();
    let mut extended = Vec::new();
    for (file, layer, _, source) in sources() {
        let tokens = tokens(&source);
        for (at, keyword) in tokens.iter().enumerate() {
            let heading = tokens[at + 1..].iter().map_while(|token| match token {
                TokenTree::Group(_) => None,
                other => Some(other.to_string()),
            });
            let heading: Vec<String> = heading.collect();
            let name = heading.iter().find(|word| word.starts_with(char::is_uppercase)).cloned();
            match keyword.to_string().as_str() {
                "struct" | "enum" | "trait" => defined.push((layer.clone(), name)),
                "impl" if tokens[at - 1].to_string().ends_with(['}', ';', ']']) => {
                    let is_inherent = !heading.iter().any(|word| word == "for" || word == ":");
                    extended.extend(is_inherent.then(|| (file.clone(), (layer.clone(), name))));
                }
                _ => {}
            }
        }
    }
    extended.retain(|(_, extension)| !defined.contains(extension));
    assert!(extended.is_empty(), "{extended:#?}");
}

#[test]
fn every_way_to_name_a_later_layer_is_seen() {
    let exports = root_exports("pub use fit::{Fit, Fitter}; pub use base::error::Error;");
    for source in [
        "use crate::fit::Problem;",
        "use crate::{Error, Fit};",
        "use crate::{base::text, fit::{self}};",
        "fn f() { g!(crate::Fitter::new()) }",
        "use super::super::Fit;",
        "mod tests { use super::super::super::fit; }",
    ] {
        assert_eq!(later_layers(source, "engine", 2, &exports), ["fit"], "{source}");
    }
    let harmless = "/// See [`crate::Fit`].\nuse super::fit; use crate::Error;";
    assert!(later_layers(harmless, "engine", 2, &exports).is_empty());
}
