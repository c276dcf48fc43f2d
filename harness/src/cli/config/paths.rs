//! A relative path in the file counts from the file's folder.

use std::path::Path;

use mbspec_link::os;
use mbspec_scenarios::bundled;

/// `value` as it reads from the working directory.
pub(super) fn anchored(key: &str, value: String, folder: &Path) -> String {
    let join = |path: &str| folder.join(path).display().to_string();
    match key {
        _ if value.is_empty() || folder.components().all(|part| part.as_os_str() == ".") => value,
        "profile" if bundled::profile(&value).is_some() => value,
        "profile" | "scenarios" | "baseline" | "out" => join(&value),
        "spawn" | "reset_cmd" => os::in_folder(folder, &value),
        "target" => {
            let (address, query) = value.split_at(value.find('?').unwrap_or(value.len()));
            match address.split_once(':').map(|(link, path)| (link.to_ascii_lowercase(), path)) {
                // COM3 is a name, not a path.
                Some((link, path)) if link == "qemu" || ["rtu", "ascii"].contains(&link.as_str()) && cfg!(unix) => {
                    format!("{link}:{}{query}", join(path))
                }
                _ => value,
            }
        }
        _ => value,
    }
}
