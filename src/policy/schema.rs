//! The JSON Schema of `sigpolicy.toml`, from the types that read it and the formats' declarations.

use std::collections::BTreeMap;

use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::FormatSpec;
use super::file::PolicyFile;

/// What the formats make of one option's name.
#[derive(Default)]
struct Uses {
    shapes: Vec<Value>,
    /// The formats, by their description of it.
    owners: BTreeMap<&'static str, Vec<&'static str>>,
}

pub fn of<F>(formats: &[&FormatSpec<F>]) -> Value {
    // TOML editors read draft 7.
    let mut generator = SchemaSettings::draft07().into_generator();
    let mut options: BTreeMap<&str, Uses> = BTreeMap::new();
    for format in formats {
        for option in format.declarations() {
            let (uses, shape) = (options.entry(option.name).or_default(), (option.schema)(&mut generator).to_value());
            uses.shapes.extend((!uses.shapes.contains(&shape)).then_some(shape));
            uses.owners.entry(option.about).or_default().push(format.name);
        }
    }
    let mut schema = generator.into_root_schema_for::<PolicyFile>().to_value();
    let fields = &mut schema["definitions"]["RuleTable"]["properties"];
    fields["format"]["oneOf"] =
        formats.iter().map(|format| json!({"const": format.name, "description": format.about})).collect();
    for (name, Uses { mut shapes, owners: uses }) in options {
        let shape = if shapes.len() == 1 { shapes.remove(0) } else { json!({"anyOf": shapes}) };
        let uses: Vec<String> =
            uses.iter().map(|(about, owners)| format!("For `{}`: {about}", owners.join("`, `"))).collect();
        // Draft 7 passes over what stands beside a reference.
        fields[name] = if shape.get("$ref").is_some() { json!({"allOf": [shape]}) } else { shape };
        fields[name]["description"] = uses.join(" ").into();
    }
    schema
}
