//! What the derived JSON Schemas cannot see: the syntax that has a reader of its own.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

use crate::expr::{self, Expr};
use crate::hex::Template;
use crate::load::{ErrorBudget, Items};
use crate::syntax::{NumberKey, OneOrMany, Spanned};
use crate::{Pattern, Pause, Scalar};

/// A `Duration`, as the files write it.
pub fn time() -> Schema {
    json_schema!({ "type": "string", "pattern": time_pattern(""), "examples": ["750us", "20ms", "1s", "2min"] })
}

fn time_pattern(more_units: &str) -> String {
    format!(r"^\s*[0-9.]+\s*(us|µs|μs|ms|s|m|min|h{more_units})\s*$")
}

/// The items of one request.
pub(crate) struct Quantity;

macro_rules! schemas {
    ($($name:ident $(<$inner:ident>)? => $schema:expr;)*) => {$(
        impl$(<$inner: JsonSchema>)? JsonSchema for $name$(<$inner>)? {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            // The name does not tell the instances of a generic type apart.
            fn inline_schema() -> bool {
                !stringify!($($inner)?).is_empty()
            }

            fn json_schema(generator: &mut SchemaGenerator) -> Schema {
                let schema: fn(&mut SchemaGenerator) -> Schema = $schema;
                schema(generator)
            }
        }
    )*};
}

schemas! {
    Spanned<T> => SchemaGenerator::subschema_for::<T>;
    OneOrMany<T> => |generator| {
        let one = generator.subschema_for::<T>();
        json_schema!({ "anyOf": [one, { "type": "array", "items": one, "minItems": 1 }] })
    };
    NumberKey<T> => |_| json_schema!({ "type": "string", "pattern": r"^(\+?[0-9]+|0[xX][0-9A-Fa-f]+)$" });
    Pattern => String::json_schema;
    Template => String::json_schema;
    Items => String::json_schema;
    Scalar => |_| json_schema!({ "type": ["number", "string"] });
    ErrorBudget => |_| json_schema!({ "type": ["integer", "string"], "minimum": 0 });
    Quantity => |_| json_schema!({ "type": "integer", "minimum": 1, "maximum": 2000 });
    Expr => |_| json_schema!({
        "description": "A whole number, or arithmetic in quotes such as \"last - width + 1\".",
        "type": ["integer", "string"],
        "maxLength": expr::MAX_LEN,
    });
    Pause => |_| json_schema!({
        "type": "string",
        "pattern": time_pattern(r"|chars?|t1\.5|t3\.5"),
        "examples": ["20ms", "2 chars", "0.9 t1.5", "2 t3.5"],
    });
}
