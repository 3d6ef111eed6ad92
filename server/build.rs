//! Builds the browser's WASM and embeds it with the other assets, so that
//! plain `cargo build` gives a binary that needs no file beside it.

use std::{
    env,
    error::Error,
    fmt::Write as _,
    fs,
    hash::{DefaultHasher, Hash, Hasher},
    io::Write as _,
    path::{Path, PathBuf},
    process::{Command, ExitCode},
};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const TARGET: &str = "wasm32-unknown-unknown";
const SQLITE_FLAGS: &str = "LIBSQLITE3_FLAGS";
const INPUTS: [&str; 7] = ["app", "frontend", "crates/rules", "style", "public", "Cargo.toml", "Cargo.lock"];

fn main() -> ExitCode {
    match build() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

fn build() -> Result<()> {
    let root = PathBuf::from(env::var("CARGO_MANIFEST_DIR")?).join("..");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let is_release = env::var("PROFILE")? == "release";
    for input in INPUTS {
        println!("cargo::rerun-if-changed=../{input}");
    }

    if !is_release && let Some(linker) = quick_linker() {
        println!("cargo::rustc-link-arg=-fuse-ld={linker}");
    } else if can_pack_relocations() {
        println!("cargo::rustc-link-arg-bins=-Wl,-z,pack-relative-relocs");
    }

    println!("cargo::rerun-if-env-changed={SQLITE_FLAGS}");
    if env::var_os(SQLITE_FLAGS).is_none() {
        link_configured_sqlite(&root, &out, is_release)?;
    }

    // `cargo clippy` makes no binary, and has a directory of its own for what is written here.
    let (script, wasm) = match env::var_os("CLIPPY_ARGS") {
        Some(_) => Default::default(),
        None => bind(&compile_frontend(&root, &out, is_release)?, &out)?,
    };
    let (style, icon) = (stylesheet(&root.join("style"))?, fs::read(root.join("public/icon.svg"))?);
    let (script, style) = (without_comments(script)?, without_comments(style)?);
    let bundle = format!("doorward-{}", fingerprint(&(&script, &wasm)));
    let style_name = format!("style-{}.css", fingerprint(&style));
    let icon_name = format!("icon-{}.svg", fingerprint(&icon));

    let mut code = format!(
        "pub const NAMES: Assets = Assets {{ stylesheet: {style_name:?}, icon: {icon_name:?}, bundle: {bundle:?} }};\n\
         static FILES: &[File] = &[\n"
    );
    let files = [
        ("script", format!("{bundle}.js"), "text/javascript; charset=utf-8", script),
        ("wasm", format!("{bundle}_bg.wasm"), "application/wasm", wasm),
        ("style", style_name, "text/css; charset=utf-8", style),
        ("icon", icon_name, "image/svg+xml", icon),
    ];
    for (stem, name, media_type, bytes) in files {
        write!(code, "File {{ name: {name:?}, media_type: {media_type:?}")?;
        for (encoding, bytes) in [("brotli", brotli(&bytes, is_release)?), ("gzip", gzip(&bytes)?), ("plain", bytes)] {
            let path = out.join(format!("{stem}.{encoding}"));
            fs::write(&path, bytes)?;
            write!(code, ", {encoding}: include_bytes!({path:?})")?;
        }
        code.push_str(" },\n");
    }
    Ok(fs::write(out.join("assets.rs"), code + "];\n")?)
}

/// GNU ld would take most of the time between an edit and its tests.
fn quick_linker() -> Option<&'static str> {
    let is_usable = |name: &&str| {
        let asked = Command::new("cc").args([&format!("-fuse-ld={name}"), "-Wl,--version"]).output();
        asked.is_ok_and(|answer| answer.status.success())
    };
    let is_native = cfg!(target_os = "linux") && env::var("HOST") == env::var("TARGET");
    ["mold", "lld"].into_iter().filter(|_| is_native).find(is_usable)
}

/// Unpacked, they hold 2 MB of the server's memory. Loading packed ones takes glibc 2.36.
fn can_pack_relocations() -> bool {
    let libc = Command::new("getconf").arg("GNU_LIBC_VERSION").output().map(|output| output.stdout).unwrap_or_default();
    let minor =
        String::from_utf8_lossy(&libc).trim().strip_prefix("glibc 2.").and_then(|minor| minor.parse::<u32>().ok());
    // Some versions of mold pack them so that glibc refuses to load the program.
    let is_mold = ["CARGO_ENCODED_RUSTFLAGS", "RUSTC_LINKER"]
        .iter()
        .any(|name| env::var(name).is_ok_and(|text| text.contains("mold")));
    !is_mold && env::var("HOST") == env::var("TARGET") && minor.is_some_and(|minor| minor >= 36)
}

/// `cargo install --git` does not read `.cargo/config.toml`, and no manifest can give SQLite its flags. A cargo that
/// runs in the checkout does read it, so one builds SQLite again. Linked first and whole, that copy leaves the linker
/// nothing to take from the other.
fn link_configured_sqlite(root: &Path, out: &Path, is_release: bool) -> Result<()> {
    println!("cargo::rerun-if-changed=../.cargo/config.toml");
    let (target, target_dir) = (env::var("TARGET")?, out.join("sqlite"));
    let (profile, folder) = if is_release { ("release", "release") } else { ("dev", "debug") };
    let status = Command::new(env::var("CARGO")?)
        .args(["build", "--locked", "--package", "libsqlite3-sys", "--target", &target, "--profile", profile])
        .arg("--target-dir")
        .arg(&target_dir)
        .current_dir(root)
        .status()?;
    if !status.success() {
        return Err("SQLite's build failed. Its errors are above.".into());
    }
    let builds = fs::read_dir(target_dir.join(target).join(folder).join("build"))?;
    let archives = builds.flatten().map(|build| build.path().join("out/libsqlite3.a"));
    let newest = archives.filter_map(|path| Some((path.metadata().ok()?.modified().ok()?, path))).max();
    fs::copy(newest.ok_or("SQLite's build left no library.")?.1, out.join("libconfigured_sqlite.a"))?;
    println!("cargo::rustc-link-search=native={}", out.display());
    println!("cargo::rustc-link-lib=static:+whole-archive=configured_sqlite");
    Ok(())
}

fn compile_frontend(root: &Path, out: &Path, is_release: bool) -> Result<PathBuf> {
    let libraries = Command::new(env::var("RUSTC")?).args(["--print", "target-libdir", "--target", TARGET]).output()?;
    if !Path::new(String::from_utf8(libraries.stdout)?.trim()).is_dir() {
        return Err(format!("Doorward's pages need Rust's WASM target. Add it with: rustup target add {TARGET}").into());
    }
    // Beside the profile's directory, so that build and check share it.
    let target_dir = out.ancestors().nth(4).unwrap_or(out).join("frontend");
    let profile = if is_release { "wasm-release" } else { "wasm-dev" };
    let status = Command::new(env::var("CARGO")?)
        .args(["build", "--locked", "--package", "doorward-frontend", "--target", TARGET, "--profile", profile])
        .arg("--target-dir")
        .arg(&target_dir)
        .current_dir(root)
        // These are meant for the server's target. A workspace wrapper stays, so that `make test` lints the WASM too.
        .env_remove("CARGO_ENCODED_RUSTFLAGS")
        .env_remove("RUSTFLAGS")
        .status()?;
    if !status.success() {
        return Err("The WASM build failed. Its errors are above.".into());
    }
    Ok(target_dir.join(TARGET).join(profile).join("doorward_frontend.wasm"))
}

/// Gives the script that loads the module, and the module.
fn bind(module: &Path, out: &Path) -> Result<(Vec<u8>, Vec<u8>)> {
    wasm_bindgen_cli_support::Bindgen::new()
        .input_path(module)
        .out_name("bound")
        .web(true)?
        .remove_name_section(true)
        .remove_producers_section(true)
        .generate(out)?;
    Ok((fs::read(out.join("bound.js"))?, fs::read(out.join("bound_bg.wasm"))?))
}

/// The files of `style/` in the order of their names, which is the order of the cascade.
fn stylesheet(folder: &Path) -> Result<Vec<u8>> {
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "css"));
    paths.sort();
    Ok(paths.iter().map(fs::read).collect::<std::io::Result<Vec<_>>>()?.concat())
}

/// Drops indentation, and block comments that have their lines to themselves. Even compressed they cost a kilobyte.
fn without_comments(source: Vec<u8>) -> Result<Vec<u8>> {
    let (mut kept, mut is_in_comment) = (String::new(), false);
    for line in String::from_utf8(source)?.lines().map(str::trim) {
        let end = line.find("*/").map(|at| at + 2);
        if (is_in_comment || line.starts_with("/*")) && end.is_none_or(|end| end == line.len()) {
            is_in_comment = end.is_none();
        } else if !line.is_empty() {
            kept.extend([line, "\n"]);
        }
    }
    Ok(kept.into())
}

fn fingerprint(content: &impl Hash) -> String {
    let mut hasher = DefaultHasher::new();
    content.hash(&mut hasher);
    format!("{:016x}", hasher.finish())
}

fn brotli(bytes: &[u8], is_release: bool) -> Result<Vec<u8>> {
    let mut writer = brotli::CompressorWriter::new(Vec::new(), 1 << 16, if is_release { 11 } else { 1 }, 22);
    writer.write_all(bytes)?;
    Ok(writer.into_inner())
}

fn gzip(bytes: &[u8]) -> Result<Vec<u8>> {
    let level = if bytes.len() < 1 << 20 { flate2::Compression::best() } else { flate2::Compression::fast() };
    let mut writer = flate2::write::GzEncoder::new(Vec::new(), level);
    writer.write_all(bytes)?;
    Ok(writer.finish()?)
}
