//! Which module uses which of its siblings, and the circles in that.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;

use crate::source::{Crate, Segments};

/// Something in or under `from` uses something in or under `to`. Both are children of `parent`.
#[derive(Clone)]
pub struct Import {
    pub parent: Segments,
    pub from: String,
    pub to: String,
    place: String,
}

impl fmt::Display for Import {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} uses {}: {}", self.from, self.to, self.place)
    }
}

pub struct Circle(Vec<Import>);

impl Circle {
    pub fn route(&self) -> String {
        let steps = self.0.iter().map(|import| format!(" -> {}", import.to));
        self.0[0].from.clone() + &steps.collect::<String>()
    }
}

impl fmt::Display for Circle {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.route())?;
        self.0.iter().try_for_each(|it| write!(out, "\n    {it}"))
    }
}

/// The module that a path names, or that defines the item that it names.
struct Target {
    module: Segments,
    is_item: bool,
}

struct Resolver<'a> {
    krate: &'a Crate,
    /// The names being looked up, since globs may import each other.
    pending: Vec<(Segments, &'a str)>,
}

impl<'a> Resolver<'a> {
    /// `None` for what is local to a function, or in another crate.
    fn resolve(&mut self, from: &[String], path: &'a [String]) -> Option<Target> {
        let mut module = from.to_vec();
        for segment in path {
            match segment.as_str() {
                "crate" => module.clear(),
                "super" => _ = module.pop()?,
                "self" => {}
                name => match self.look_up(&module, name)? {
                    target if target.is_item => return Some(target),
                    target => module = target.module,
                },
            }
        }
        let is_item = false;
        Some(Target { module, is_item })
    }

    fn look_up(&mut self, path: &[String], name: &'a str) -> Option<Target> {
        let (module, child) = (&self.krate.modules[path], [path, &[name.into()]].concat());
        let target = |module, is_item| Some(Target { module, is_item });
        if self.krate.modules.contains_key(&child) {
            return target(child, false);
        }
        if module.defined.contains(name) {
            return target(path.to_vec(), true);
        }
        if self.pending.contains(&(path.to_vec(), name)) {
            return None;
        }
        self.pending.push((path.to_vec(), name));
        let found = match module.imported.get(name) {
            Some(import) => self.resolve(path, import),
            None => module.globs.iter().find_map(|glob| {
                let source = self.resolve(path, glob).filter(|it| !it.is_item)?;
                self.look_up(&source.module, name)
            }),
        };
        self.pending.pop();
        found
    }
}

/// One for each pair of modules in each file.
pub fn imports(krate: &Crate) -> Vec<Import> {
    let pending = Vec::new();
    let (mut resolver, mut imports) = (Resolver { krate, pending }, Vec::new());
    let is_released = |path: &[String]| path.first().is_some_and(|name| name == "released");
    for (user, module) in krate.modules.iter().filter(|(path, _)| !is_released(path)) {
        let mut seen = BTreeSet::new();
        for (line, path) in &module.mentions {
            // A lone name that resolves to a module is a variable that is called the same.
            let Some(used) = resolver
                .resolve(user, path)
                .filter(|it| it.is_item || path.len() > 1)
            else {
                continue;
            };
            let shared = (user.iter().zip(&used.module))
                .take_while(|(a, b)| a == b)
                .count();
            if let (Some(from), Some(to)) = (user.get(shared), used.module.get(shared))
                && seen.insert((shared, to.clone()))
            {
                imports.push(Import {
                    parent: user[..shared].to_vec(),
                    from: from.clone(),
                    to: to.clone(),
                    place: format!("{} at {}:{line}", path.join("::"), module.file.display()),
                });
            }
        }
    }
    imports
}

/// The shortest through each module that is on one.
pub fn circles(krate: &Crate) -> Vec<Circle> {
    let imports = imports(krate);
    let mut circles = BTreeMap::new();
    for (parent, start) in BTreeSet::from_iter(imports.iter().map(|it| (&it.parent, &it.from))) {
        let (mut routes, mut reached) = (VecDeque::from([Vec::<Import>::new()]), BTreeSet::new());
        while let Some(route) = routes.pop_front() {
            let end = route.last().map_or(start, |import| &import.to);
            if end == start && !route.is_empty() {
                let members = BTreeSet::from_iter(route.iter().map(|it| it.to.clone()));
                circles.entry((parent, members)).or_insert(Circle(route));
                break;
            }
            for next in &imports {
                if (&next.parent, &next.from) == (parent, end) && reached.insert(&next.to) {
                    routes.push_back([&route[..], std::slice::from_ref(next)].concat());
                }
            }
        }
    }
    circles.into_values().collect()
}
