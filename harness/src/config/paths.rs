//! A relative path in the file counts from the file's folder.

use std::path::Path;

use mbspec_link::os;
use mbspec_scenarios::bundled;
use toml::Value;

use super::value::text_of;

/// `value` as it reads from the working directory.
pub(super) fn anchored(key: &str, value: &Value, folder: &Path) -> Value {
    match value {
        Value::Array(items) => Value::Array(items.iter().map(|item| anchored(key, item, folder)).collect()),
        _ => {
            text_of(value).ok().and_then(|text| moved(key, &text, folder)).map_or_else(|| value.clone(), Value::String)
        }
    }
}

fn moved(key: &str, value: &str, folder: &Path) -> Option<String> {
    let join = |path: &str| folder.join(path).display().to_string();
    match key {
        _ if value.is_empty() || folder.components().all(|part| part.as_os_str() == ".") => None,
        "profile" if bundled::profile(value).is_some() => None,
        "profile" | "scenarios" | "baseline" | "out" => Some(join(value)),
        "spawn" | "reset_cmd" => Some(os::in_folder(folder, value)),
        "target" => {
            let (address, query) = value.split_at(value.find('?').unwrap_or(value.len()));
            match address.split_once(':').map(|(link, path)| (link.to_ascii_lowercase(), path)) {
                // COM3 is a name, not a path.
                Some((link, path)) if link == "qemu" || ["rtu", "ascii"].contains(&link.as_str()) && cfg!(unix) => {
                    Some(format!("{link}:{}{query}", join(path)))
                }
                _ => None,
            }
        }
        _ => None,
    }
}
