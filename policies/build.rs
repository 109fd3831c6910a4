//! Lists the files that are compiled into the binary, so that a new policy or recipe needs no change in Rust.

use std::{env, fs, io, path::Path};

const FOLDERS: [&str; 3] = ["bundle", "recipes", "released"];

fn main() -> io::Result<()> {
    let mut paths = Vec::new();
    for folder in FOLDERS {
        println!("cargo::rerun-if-changed={folder}");
        list_files(folder, &mut paths)?;
    }
    paths.sort();

    let mut code = String::from("&[\n");
    for path in paths {
        code += &format!("({path:?}, include_bytes!(concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/\", {path:?}))),\n");
    }
    code += "]\n";
    let out_dir = env::var_os("OUT_DIR").ok_or_else(|| io::Error::other("Cargo did not set OUT_DIR"))?;
    fs::write(Path::new(&out_dir).join("embedded_files.rs"), code)
}

/// Leaves out hidden files, such as an editor's.
fn list_files(folder: &str, paths: &mut Vec<String>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        if name.starts_with('.') {
            continue;
        }
        let path = format!("{folder}/{name}");
        if Path::new(&path).is_dir() {
            list_files(&path, paths)?;
        } else {
            paths.push(path);
        }
    }
    Ok(())
}
