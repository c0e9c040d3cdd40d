//! Records the version and the DPDK built against, for `swerve --version`.

fn main() -> Result<(), pkg_config::Error> {
    let dpdk = pkg_config::Config::new()
        .cargo_metadata(false)
        .env_metadata(true)
        .probe("libdpdk")?;
    // An upgrade of DPDK rewrites this header.
    let headers = dpdk.include_paths.iter();
    for header in headers.map(|folder| folder.join("rte_build_config.h")) {
        if header.exists() {
            println!("cargo::rerun-if-changed={}", header.display());
        }
    }
    let version = env!("CARGO_PKG_VERSION");
    println!(
        "cargo::rustc-env=SWERVE_VERSION={version} (DPDK {})",
        dpdk.version
    );
    Ok(())
}
