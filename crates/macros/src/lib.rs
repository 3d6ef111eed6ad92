//! The attribute that marks a use case, and the derive for rows.

use proc_macro::TokenStream;
use quote::{ToTokens, quote};
use syn::{
    Error, Field, Ident, ItemFn, ItemStruct, Lifetime, ReturnType, TypeReference, parse_macro_input, parse_quote,
    visit_mut::VisitMut,
};

/// Runs an `async fn` in a tracing span of its name, and boxes its future.
///
/// The span has no fields, since arguments hold secrets. Without the box, every crate that awaited the function
/// would compile its own copy of it, and of all that it awaits.
#[proc_macro_attribute]
pub fn use_case(_: TokenStream, item: TokenStream) -> TokenStream {
    let ItemFn { attrs, vis, mut sig, block } = parse_macro_input!(item);
    if sig.asyncness.take().is_none() {
        return Error::new_spanned(sig.ident, "a use case is an `async fn`").into_compile_error().into();
    }
    let name = sig.ident.to_string();
    let output = if let ReturnType::Type(_, output) = &sig.output { quote!(#output) } else { quote!(()) };
    sig.generics.lifetimes_mut().for_each(|named| named.bounds.push(parse_quote!('call)));
    sig.generics.params.insert(0, parse_quote!('call));
    sig.inputs.iter_mut().for_each(|input| OneLifetime.visit_fn_arg_mut(input));
    sig.output = parse_quote!(-> ::std::pin::Pin<Box<dyn Future<Output = #output> + Send + 'call>>);
    quote! {
        #(#attrs)*
        #[must_use]
        #vis #sig {
            let work = ::tracing::Instrument::instrument(async move #block, ::tracing::debug_span!(#name));
            Box::pin(work)
        }
    }
    .into()
}

/// Gives every borrow the lifetime of the future.
struct OneLifetime;

impl VisitMut for OneLifetime {
    fn visit_type_reference_mut(&mut self, reference: &mut TypeReference) {
        reference.lifetime.get_or_insert_with(|| parse_quote!('call));
        self.visit_type_mut(&mut reference.elem);
    }

    fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
        if lifetime.ident == "_" {
            *lifetime = parse_quote!('call);
        }
    }
}

/// Reads each field from the column of its name, and a `bool` from an integer.
///
/// `#[row(default)]` allows the column to be missing, `#[row(skip)]` reads none, and `#[row(flatten)]` reads a whole
/// struct. sqlx's own derive would compile both drivers and their TLS a second time, for the compiler.
#[proc_macro_derive(FromRow, attributes(row))]
pub fn from_row(item: TokenStream) -> TokenStream {
    let ItemStruct { ident, fields, .. } = parse_macro_input!(item);
    let read = |Field { ident, ty, attrs, .. }: &Field| {
        let column = ident.to_token_stream().to_string();
        let option = attrs.iter().find(|attr| attr.path().is_ident("row")).map(|attr| attr.parse_args::<Ident>());
        let value = match option.transpose()?.map(|option| option.to_string()).as_deref() {
            None if ty.to_token_stream().to_string() == "bool" => quote!(row.try_get::<i64, _>(#column)? == 1),
            None => quote!(row.try_get(#column)?),
            Some("default") => quote!(match row.try_get(#column) {
                Err(::sqlx::Error::ColumnNotFound(_)) => Default::default(),
                value => value?,
            }),
            Some("skip") => quote!(Default::default()),
            Some("flatten") => quote!(::sqlx::FromRow::from_row(row)?),
            Some(_) => return Err(Error::new_spanned(ident, "expected `default`, `skip` or `flatten`")),
        };
        Ok(quote!(#ident: #value))
    };
    let fields = match fields.iter().map(read).collect::<syn::Result<Vec<_>>>() {
        Ok(fields) => fields,
        Err(error) => return error.into_compile_error().into(),
    };
    quote! {
        impl ::sqlx::FromRow<'_, ::sqlx::any::AnyRow> for #ident {
            fn from_row(row: &::sqlx::any::AnyRow) -> ::sqlx::Result<Self> {
                use ::sqlx::Row as _;
                Ok(Self { #(#fields),* })
            }
        }
    }
    .into()
}
