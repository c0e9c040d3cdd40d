//! Reads a crate's modules: what each defines, imports and mentions.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};
use syn::spanned::Spanned;
use syn::visit::{self, Visit};
use syn::{Attribute, ImplItem, Item, UseTree};

/// The parts of a path. A module's own starts below the crate.
pub type Segments = Vec<String>;

#[derive(Default)]
pub struct Module {
    pub file: PathBuf,
    /// Numbered from 1, and without test code. An inline module's are with its parent's.
    pub lines: Vec<(usize, String)>,
    pub defined: BTreeSet<String>,
    pub imported: BTreeMap<String, Segments>,
    pub globs: Vec<Segments>,
    /// Every path in it, with its line.
    pub mentions: Vec<(usize, Segments)>,
    test_lines: Vec<RangeInclusive<usize>>,
}

#[derive(Default)]
pub struct Crate {
    pub modules: BTreeMap<Segments, Module>,
}

impl Crate {
    pub fn read(root: &Path) -> Self {
        let mut krate = Self::default();
        krate.read_file(Vec::new(), root, root.parent().unwrap());
        krate
    }

    /// Its children's files are in `folder`.
    fn read_file(&mut self, path: Segments, file: &Path, folder: &Path) {
        let text = std::fs::read_to_string(file).unwrap();
        let items = syn::parse_file(&text).unwrap().items;
        let module = self.read_items(path, &items, file, folder);
        let is_test = |number: &usize| module.test_lines.iter().any(|it| it.contains(number));
        let lines = (1..).zip(text.lines().map(str::to_owned));
        module.lines = lines.filter(|(number, _)| !is_test(number)).collect();
    }

    fn read_items(
        &mut self,
        path: Segments,
        items: &[Item],
        file: &Path,
        folder: &Path,
    ) -> &mut Module {
        let mut module = Module {
            file: file.to_owned(),
            ..Module::default()
        };
        for item in items {
            module.visit_item(item);
            let (name, attributes) = heading(item);
            if is_for_tests(attributes) {
                continue;
            }
            let Item::Mod(child) = item else {
                module.defined.extend(name.map(ToString::to_string));
                continue;
            };
            let name = child.ident.to_string();
            let (folder, path) = (folder.join(&name), [&path[..], &[name]].concat());
            let elsewhere = attributes.iter().find_map(file_named_by);
            match &child.content {
                None if let Some(name) = elsewhere => {
                    self.read_file(path, &file.with_file_name(name), &folder);
                }
                Some((_, items)) => _ = self.read_items(path, items, file, &folder),
                None if folder.join("mod.rs").exists() => {
                    self.read_file(path, &folder.join("mod.rs"), &folder);
                }
                None => self.read_file(path, &folder.with_extension("rs"), &folder),
            }
        }
        self.modules.entry(path).or_insert(module)
    }
}

fn heading(item: &Item) -> (Option<&syn::Ident>, &[Attribute]) {
    match item {
        Item::Const(it) => (Some(&it.ident), &it.attrs),
        Item::Enum(it) => (Some(&it.ident), &it.attrs),
        Item::Fn(it) => (Some(&it.sig.ident), &it.attrs),
        Item::Impl(it) => (None, &it.attrs),
        Item::Macro(it) => (it.ident.as_ref(), &it.attrs),
        Item::Mod(it) => (Some(&it.ident), &it.attrs),
        Item::Static(it) => (Some(&it.ident), &it.attrs),
        Item::Struct(it) => (Some(&it.ident), &it.attrs),
        Item::Trait(it) => (Some(&it.ident), &it.attrs),
        Item::Type(it) => (Some(&it.ident), &it.attrs),
        Item::Union(it) => (Some(&it.ident), &it.attrs),
        Item::Use(it) => (None, &it.attrs),
        _ => (None, &[]),
    }
}

fn file_named_by(attribute: &Attribute) -> Option<String> {
    let setting = attribute.meta.require_name_value().ok()?;
    let name = match &setting.value {
        syn::Expr::Lit(syn::ExprLit {
            lit: syn::Lit::Str(name),
            ..
        }) => name,
        _ => return None,
    };
    setting.path.is_ident("path").then(|| name.value())
}

fn is_for_tests(attributes: &[Attribute]) -> bool {
    let mut lists = attributes
        .iter()
        .filter_map(|it| it.meta.require_list().ok());
    lists.any(|list| {
        let condition = list.tokens.to_string().replace(' ', "");
        list.path.is_ident("cfg") && (condition == "test" || condition.starts_with("all(test,"))
    })
}

impl Module {
    /// Whether the item is test code, which is then noted.
    fn skips(&mut self, attributes: &[Attribute], item: &impl Spanned) -> bool {
        let is_test = is_for_tests(attributes);
        if is_test {
            let span = item.span();
            self.test_lines.push(span.start().line..=span.end().line);
        }
        is_test
    }

    fn import(&mut self, mut path: Segments, tree: &UseTree) {
        let (last, name) = match tree {
            UseTree::Path(it) => {
                path.push(it.ident.to_string());
                return self.import(path, &it.tree);
            }
            UseTree::Group(group) => {
                return (group.items.iter()).for_each(|tree| self.import(path.clone(), tree));
            }
            UseTree::Glob(_) => {
                self.mentions.push((tree.span().start().line, path.clone()));
                return self.globs.push(path);
            }
            UseTree::Name(it) => (&it.ident, None),
            UseTree::Rename(it) => (&it.ident, Some(it.rename.to_string())),
        };
        path.extend((last != "self").then(|| last.to_string()));
        self.mentions.push((last.span().start().line, path.clone()));
        (self.imported).insert(name.unwrap_or_else(|| path[path.len() - 1].clone()), path);
    }

    /// A macro's arguments have no known grammar, so any names joined by `::` count.
    fn scan(&mut self, tokens: TokenStream) {
        let mut colons = 0;
        for token in tokens {
            match &token {
                TokenTree::Punct(it) if it.as_char() == ':' => {
                    colons += 1;
                    continue;
                }
                TokenTree::Ident(name) => match self.mentions.last_mut() {
                    Some((_, path)) if colons == 2 => path.push(name.to_string()),
                    _ => (self.mentions).push((name.span().start().line, vec![name.to_string()])),
                },
                TokenTree::Group(group) => self.scan(group.stream()),
                _ => {}
            }
            colons = 0;
        }
    }
}

impl Visit<'_> for Module {
    fn visit_item(&mut self, item: &Item) {
        match item {
            _ if self.skips(heading(item).1, item) => {}
            Item::Mod(_) => {}
            Item::Use(it) => self.import(Vec::new(), &it.tree),
            _ => visit::visit_item(self, item),
        }
    }

    fn visit_impl_item(&mut self, item: &ImplItem) {
        if !matches!(item, ImplItem::Fn(it) if self.skips(&it.attrs, item)) {
            visit::visit_impl_item(self, item);
        }
    }

    /// `pub(in path)` uses nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        let segments = path.segments.iter().map(|it| it.ident.to_string());
        (self.mentions).push((path.span().start().line, segments.collect()));
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.scan(call.tokens.clone());
    }
}
