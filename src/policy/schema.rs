//! The JSON Schema of `sigpolicy.toml`, from the types that read it and the formats' declarations.

use std::collections::BTreeMap;

use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::FormatSpec;
use super::file::PolicyFile;

pub fn of<F>(formats: &[&FormatSpec<F>]) -> Value {
    // TOML editors read draft 7.
    let mut generator = SchemaSettings::draft07().into_generator();
    let mut options: BTreeMap<&str, (Value, BTreeMap<&str, Vec<&str>>)> = BTreeMap::new();
    for format in formats {
        for option in format.declarations() {
            let entry =
                options.entry(option.name).or_insert(((option.schema)(&mut generator).to_value(), BTreeMap::new()));
            entry.1.entry(option.about).or_default().push(format.name);
        }
    }
    let mut schema = generator.into_root_schema_for::<PolicyFile>().to_value();
    let fields = &mut schema["definitions"]["RuleTable"]["properties"];
    fields["format"]["oneOf"] =
        formats.iter().map(|format| json!({"const": format.name, "description": format.about})).collect();
    for (name, (shape, uses)) in options {
        let uses: Vec<String> =
            uses.iter().map(|(about, owners)| format!("For `{}`: {about}", owners.join("`, `"))).collect();
        // Draft 7 passes over what stands beside a reference.
        fields[name] = if shape.get("$ref").is_some() { json!({"allOf": [shape]}) } else { shape };
        fields[name]["description"] = uses.join(" ").into();
    }
    schema
}
