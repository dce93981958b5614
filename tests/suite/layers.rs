//! Each layer of `src/` uses only those before it, and no files of a folder use each other in a ring.
//! `docs/architecture.md` lists the layers.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};

use crate::common::path;

const LAYERS: [&str; 25] = [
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
    "mixed",
    "absorbed",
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
    "job",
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

/// The path from the crate's root of all that the code of a module names through `crate` or `super`.
fn named_paths(tokens: &[TokenTree], module: &[String]) -> Vec<Vec<String>> {
    let mut found = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        let follows_path = at > 0 && is(tokens.get(at - 1), ":") && is(tokens.get(at - 2), ":");
        if let TokenTree::Group(group) = token {
            let inline =
                (at >= 2 && is(tokens.get(at - 2), "mod")).then(|| tokens[at - 1].to_string());
            let inner: Vec<TokenTree> = group.stream().into_iter().collect();
            found.extend(named_paths(&inner, &[module, inline.as_slice()].concat()));
        } else if (is(Some(token), "crate") || is(Some(token), "super")) && !follows_path {
            for path in paths(&tokens[at..]).into_iter().filter(|path| path.len() > 1) {
                let steps_up = path.iter().take_while(|name| *name == "super").count();
                let base = if steps_up == 0 { &[] } else { &module[..module.len() - steps_up] };
                found.push([base, &path[steps_up.max(1)..]].concat());
            }
        }
    }
    found
}

/// The child of a folder that each name comes from, by the imports of its `mod.rs`.
fn homes(source: &str) -> BTreeMap<String, String> {
    let tokens = tokens(source);
    let uses = (0..tokens.len()).filter(|&at| is(tokens.get(at), "use"));
    let imported = uses.flat_map(|at| paths(&tokens[at + 1..]));
    imported.map(|path| (path[path.len() - 1].clone(), path[0].clone())).collect()
}

/// The layers after its own that a module reaches, and whatever it takes from the crate's root.
fn later_layers(source: &str, module: &[String]) -> Vec<String> {
    let firsts = named_paths(&tokens(source), module).into_iter().map(|path| path[0].clone());
    firsts
        .filter(|first| rank(first).is_none_or(|rank_of_it| Some(rank_of_it) > rank(&module[0])))
        .collect()
}

/// Those that lie on a ring, or lead to one.
fn in_rings(mut uses: BTreeMap<String, BTreeSet<String>>) -> Vec<String> {
    while let Some(leaf) =
        uses.keys().find(|user| uses[*user].iter().all(|used| !uses.contains_key(used))).cloned()
    {
        uses.remove(&leaf);
    }
    uses.into_keys().collect()
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = entries.flat_map(|path| if path.is_dir() { rust_files(&path) } else { vec![path] });
    files.filter(|file| file.extension().is_some_and(|extension| extension == "rs")).collect()
}

/// Each file of the library below its root, with its module's path and its text.
fn sources() -> Vec<(PathBuf, Vec<String>, String)> {
    let mut sources = Vec::new();
    for file in rust_files(&path("src")) {
        let relative = file.strip_prefix(path("src")).unwrap().with_extension("");
        let names = relative.iter().map(|name| name.to_str().unwrap().to_owned());
        let module = Vec::from_iter(names.filter(|name| name != "mod"));
        if module[0] != "lib" && module[0] != "bin" {
            assert!(rank(&module[0]).is_some(), "{relative:?} is in no layer");
            sources.push((relative, module, fs::read_to_string(file).unwrap()));
        }
    }
    sources
}

#[test]
fn no_layer_uses_a_later_one_or_the_root() {
    let mut faults = Vec::new();
    for (file, module, source) in sources() {
        faults.extend(
            later_layers(&source, &module).iter().map(|later| format!("{file:?} uses {later}")),
        );
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

/// A folder's `mod.rs` has the type that its other files serve, so it is in no ring with them.
#[test]
fn no_files_of_a_folder_use_each_other_in_a_ring() {
    let sources = sources();
    for (_, folder, front) in sources.iter().filter(|source| source.0.ends_with("mod")) {
        let (homes, mut uses) = (homes(front), BTreeMap::<String, BTreeSet<String>>::new());
        for (_, module, source) in &sources {
            let Some([child, ..]) = module.strip_prefix(&folder[..]) else { continue };
            for path in named_paths(&tokens(source), module) {
                let Some([name, ..]) = path.strip_prefix(&folder[..]) else { continue };
                let used = homes.get(name).unwrap_or(name);
                uses.entry(child.clone())
                    .or_default()
                    .extend((used != child).then(|| used.clone()));
            }
        }
        assert_eq!(in_rings(uses), [""; 0], "in {folder:?}");
    }
}

/// A method added from a later layer could be called without any import to show it.
#[test]
fn a_type_has_all_its_methods_in_its_own_layer() {
    let mut defined = Vec::new();
    let mut extended = Vec::new();
    for (file, module, source) in sources() {
        let (tokens, layer) = (tokens(&source), &module[0]);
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
    let module = ["engine", "solver"].map(str::to_owned);
    for (source, later) in [
        ("use crate::fit::Fit;", "fit"),
        ("use crate::{base::Error, Fit};", "Fit"),
        ("use crate::{base::text, fit::{self}};", "fit"),
        ("fn f() { g!(crate::fit::Fitter::new()) }", "fit"),
        ("use super::super::fit;", "fit"),
        ("mod tests { use super::super::super::fit; }", "fit"),
    ] {
        assert_eq!(later_layers(source, &module), [later], "{source}");
    }
    let harmless = "/// See [`crate::Fit`].\nuse super::fit; pub(crate) use crate::base::Error;";
    assert!(later_layers(harmless, &module).is_empty());
}

#[test]
fn a_ring_is_seen() {
    let uses = [("a", "b"), ("b", "c"), ("c", "b"), ("d", "e")];
    assert_eq!(
        in_rings(uses.map(|(user, used)| (user.to_owned(), [used.to_owned()].into())).into()),
        ["a", "b", "c"]
    );
}
