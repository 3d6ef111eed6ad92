//! Letting a query give a newtype.

/// `$name` is read from a column of the type that it wraps.
macro_rules! stored_as {
    ($name:ident, $inner:ty) => {
        impl sqlx::Type<sqlx::Any> for $name {
            fn type_info() -> sqlx::any::AnyTypeInfo {
                <$inner as sqlx::Type<sqlx::Any>>::type_info()
            }

            fn compatible(given: &sqlx::any::AnyTypeInfo) -> bool {
                <$inner as sqlx::Type<sqlx::Any>>::compatible(given)
            }
        }

        impl<'r> sqlx::Decode<'r, sqlx::Any> for $name {
            fn decode(value: <sqlx::Any as sqlx::Database>::ValueRef<'r>) -> Result<Self, sqlx::error::BoxDynError> {
                <$inner as sqlx::Decode<sqlx::Any>>::decode(value).map(Self)
            }
        }
    };
}

pub(crate) use stored_as;
