//! `include_dir!` cannot tell cargo about the files that it embeds.

fn main() {
    for folder in ["profiles", "rules", "suites"] {
        println!("cargo::rerun-if-changed={folder}");
    }
}
