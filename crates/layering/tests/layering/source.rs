//! What each module names and says, leaving out what only tests compile.

use proc_macro2::{TokenStream, TokenTree};
use syn::{
    Attribute, Item, Lit, Meta, UseTree,
    visit::{self, Visit},
};

use crate::workspace::Crate;

#[derive(Default)]
pub struct Module {
    pub file: String,
    /// From the crate's root.
    pub path: Vec<String>,
    /// Each path in it, as written: in `use` items, code, macros and attributes.
    pub paths: Vec<Vec<String>>,
    /// Each name that a `use` item brings in, which is `*` for a glob, and its path.
    pub imports: Vec<(String, Vec<String>)>,
    /// The names of its own items.
    pub items: Vec<String>,
    pub strings: Vec<String>,
}

/// The modules of the library and of each binary. The first of each is its root.
pub fn targets(krate: &Crate) -> Vec<Vec<Module>> {
    let is_root = |file: &&String| {
        matches!(file.split('/').collect::<Vec<_>>()[..], ["lib.rs" | "main.rs"] | ["bin", _] | ["bin", _, "main.rs"])
    };
    let read_root = |file: &String| {
        let folder = &file[..file.rfind('/').map_or(0, |slash| slash + 1)];
        read(krate, file, folder, Vec::new(), &parse(krate, file))
    };
    krate.files.keys().filter(is_root).map(read_root).collect()
}

fn parse(krate: &Crate, file: &str) -> Vec<Item> {
    let parsed = syn::parse_file(&krate.files[file]).unwrap_or_else(|why| panic!("{}: {file}: {why}", krate.name));
    if is_for_tests(&parsed.attrs) { Vec::new() } else { parsed.items }
}

/// Gives a module and all below it. `folder` holds the files of its children.
fn read(krate: &Crate, file: &str, folder: &str, path: Vec<String>, items: &[Item]) -> Vec<Module> {
    let mut modules = vec![Module { file: file.to_owned(), path: path.clone(), ..Module::default() }];
    for item in items {
        let (attributes, name) = head(item);
        if is_for_tests(attributes) {
            continue;
        }
        let Item::Mod(child) = item else {
            modules[0].items.extend(name.map(ToString::to_string));
            modules[0].visit_item(item);
            continue;
        };
        let stem = format!("{folder}{}", child.ident);
        let (folder, path) = (format!("{stem}/"), [path.clone(), vec![child.ident.to_string()]].concat());
        modules.extend(match &child.content {
            Some((_, items)) => read(krate, file, &folder, path, items),
            None => {
                let files = [format!("{stem}.rs"), format!("{stem}/mod.rs")];
                let file = files.iter().find(|file| krate.files.contains_key(*file));
                let file = file.unwrap_or_else(|| panic!("{}: no file for the module {stem}", krate.name));
                read(krate, file, &folder, path, &parse(krate, file))
            }
        });
    }
    modules
}

fn head(item: &Item) -> (&[Attribute], Option<&syn::Ident>) {
    match item {
        Item::Const(item) => (&item.attrs, Some(&item.ident)),
        Item::Enum(item) => (&item.attrs, Some(&item.ident)),
        Item::Fn(item) => (&item.attrs, Some(&item.sig.ident)),
        Item::Impl(item) => (&item.attrs, None),
        Item::Macro(item) => (&item.attrs, item.ident.as_ref()),
        Item::Mod(item) => (&item.attrs, Some(&item.ident)),
        Item::Static(item) => (&item.attrs, Some(&item.ident)),
        Item::Struct(item) => (&item.attrs, Some(&item.ident)),
        Item::Trait(item) => (&item.attrs, Some(&item.ident)),
        Item::Type(item) => (&item.attrs, Some(&item.ident)),
        Item::Use(item) => (&item.attrs, None),
        _ => (&[], None),
    }
}

fn is_for_tests(attributes: &[Attribute]) -> bool {
    attributes.iter().any(|attribute| match &attribute.meta {
        Meta::List(list) if list.path.is_ident("cfg") => {
            let condition = list.tokens.to_string().replace(' ', "");
            condition == "test" || condition.starts_with("all(test,")
        }
        _ => false,
    })
}

impl Module {
    fn import(&mut self, prefix: &[String], tree: &UseTree) {
        let with = |last: &dyn ToString| [prefix, &[last.to_string()]].concat();
        let (name, path) = match tree {
            UseTree::Path(path) => return self.import(&with(&path.ident), &path.tree),
            UseTree::Group(group) => return group.items.iter().for_each(|tree| self.import(prefix, tree)),
            UseTree::Name(name) if name.ident == "self" => (prefix[prefix.len() - 1].clone(), prefix.to_vec()),
            UseTree::Name(name) => (name.ident.to_string(), with(&name.ident)),
            UseTree::Rename(rename) => (rename.rename.to_string(), with(&rename.ident)),
            UseTree::Glob(_) => ("*".to_owned(), with(&"*")),
        };
        self.paths.push(path.clone());
        self.imports.push((name, path));
    }

    /// Finds paths and strings in tokens that need not be Rust. `prefix` is what came before `::{`.
    fn scan(&mut self, prefix: &[String], tokens: TokenStream) {
        let (mut path, mut colons) = (prefix.to_vec(), 2);
        for token in tokens {
            match token {
                TokenTree::Punct(punct) if punct.as_char() == ':' => {
                    colons += 1;
                    continue;
                }
                TokenTree::Ident(name) if colons == 2 => path.push(name.to_string()),
                TokenTree::Group(group) if colons == 2 => self.scan(&path, group.stream()),
                token => {
                    self.paths.push(std::mem::replace(&mut path, prefix.to_vec()));
                    match token {
                        TokenTree::Ident(name) => path.push(name.to_string()),
                        TokenTree::Group(group) => self.scan(&[], group.stream()),
                        TokenTree::Literal(literal) => self.visit_lit(&Lit::new(literal)),
                        TokenTree::Punct(_) => {}
                    }
                }
            }
            colons = 0;
        }
        self.paths.push(path);
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.import(&[], &item.tree);
    }

    fn visit_impl_item_fn(&mut self, function: &syn::ImplItemFn) {
        if !is_for_tests(&function.attrs) {
            visit::visit_impl_item_fn(self, function);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.paths.push(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.scan(&[], call.tokens.clone());
    }

    /// Comments are attributes too, and have no list.
    fn visit_attribute(&mut self, attribute: &Attribute) {
        if let Meta::List(list) = &attribute.meta {
            self.scan(&[], list.tokens.clone());
        }
    }

    fn visit_lit_str(&mut self, text: &syn::LitStr) {
        self.strings.push(text.value());
    }

    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}
