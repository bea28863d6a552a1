//! Gives the build a digest of its source, as `SWARMFIT_SOURCE_DIGEST`.
//!
//! A snapshot of a search has no field names, and its numbers mean what the code makes of them. So
//! only a build of the same source reads it, and nobody has to remember to raise a version.
//!
//! With the feature `wheel` it also builds the kinetics plugin, for the binary to hold.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, io};

fn add(path: &Path, digest: &mut DefaultHasher) -> io::Result<()> {
    if !path.is_dir() {
        return fs::read(path).map(|bytes| bytes.hash(digest));
    }
    let mut paths = fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.sort();
    paths.iter().try_for_each(|path| add(path, digest))
}

fn setting(name: &str) -> io::Result<String> {
    std::env::var(name).map_err(io::Error::other)
}

/// A Lua module in C calls the Lua of the program that loads it.
fn export_lua(out: &Path) -> io::Result<()> {
    if setting("CARGO_CFG_TARGET_VENDOR")? == "apple" {
        println!("cargo::rustc-link-arg-bins=-Wl,-export_dynamic");
        return Ok(());
    }
    let list = out.join("exports");
    println!("cargo::rustc-link-arg-bins=-Wl,--dynamic-list={}", list.display());
    fs::write(list, "{ lua_*; luaL_*; luaJIT_*; };")
}

/// A crate cannot depend on the file of a shared library, so another Cargo builds it.
fn kinetics_plugin(out: &Path) -> io::Result<Vec<u8>> {
    println!("cargo::rerun-if-changed=plugins/kinetics\ncargo::rerun-if-changed=plugins/sdk");
    let (target, profile) = (setting("TARGET")?, setting("PROFILE")?);
    let mut cargo = Command::new(setting("CARGO")?);
    cargo.args(["build", "--locked", "--package", "swarmfit-kinetics", "--target", &target]);
    cargo.arg("--target-dir").arg(out).env("CARGO_BUILD_BUILD_DIR", out);
    if !cargo.args((profile == "release").then_some("--release")).status()?.success() {
        return Err(io::Error::other("the kinetics plugin did not build"));
    }
    let file = match setting("CARGO_CFG_TARGET_OS")?.as_str() {
        "windows" => "kinetics.dll",
        "macos" => "libkinetics.dylib",
        _ => "libkinetics.so",
    };
    fs::read(out.join(target).join(profile).join(file))
}

fn main() -> io::Result<()> {
    let out = PathBuf::from(setting("OUT_DIR")?);
    if setting("CARGO_CFG_WINDOWS").is_ok() {
        // It allows long paths, and has Lua and plugins take paths as UTF-8.
        embed_manifest::embed_manifest(embed_manifest::new_manifest("swarmfit")).map_err(io::Error::other)?;
    } else {
        export_lua(&out)?;
    }
    cc::Build::new().file("src/model/fmu/log.c").compile("swarmfit_fmu_log");
    let is_wheel = setting("CARGO_FEATURE_WHEEL").is_ok();
    fs::write(out.join("kinetics"), if is_wheel { kinetics_plugin(&out)? } else { Vec::new() })?;

    let mut digest = DefaultHasher::new();
    for path in ["src", "Cargo.lock"].map(Path::new).into_iter().filter(|path| path.exists()) {
        println!("cargo::rerun-if-changed={}", path.display());
        add(path, &mut digest)?;
    }
    println!("cargo::rustc-env=SWARMFIT_SOURCE_DIGEST={:016x}", digest.finish());
    Ok(())
}
