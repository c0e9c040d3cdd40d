//! Finds the system's DPDK, compiles the shim against it and generates the bindings.

use std::error::Error;
use std::path::PathBuf;
use std::{env, process};

const FUNCTIONS: &str = "swerve_.*|rte_(eal_init|eal_alarm_set|eal_get_runtime_dir|version|get_tsc_hz|strerror\
    |thread_(un)?register|dev_(probe|remove)\
    |mempool_(avail_count|free)|eth_dev_(get_port_by_name|info_get|socket_id|configure|start|stop|close\
    |adjust_nb_rx_tx_desc|set_mtu)|eth_(rx|tx)_queue_setup|eth_iterator_(init|next|cleanup)\
    |eth_(promiscuous_(enable|get)|allmulticast_enable|macaddr_get|stats_get))";

fn main() {
    if let Err(error) = build() {
        eprintln!(
            "{error}\n\nSwerve builds against DPDK 22.11 or later. On Debian and Ubuntu:\n    \
             sudo apt-get install libdpdk-dev libclang-dev pkg-config build-essential"
        );
        process::exit(1);
    }
}

fn build() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=shim");
    let mut probe = pkg_config::Config::new();
    probe.atleast_version("22.11");
    let dpdk = probe.clone().cargo_metadata(false).probe("libdpdk")?;
    println!("cargo::metadata=version={}", dpdk.version);

    // Not pkg-config's -march, which is "native" for a DPDK built from source: SSE4.2 is what
    // DPDK itself requires of every x86 processor.
    let mut flags = ["-include", "rte_config.h", "-msse4.2", "-D_GNU_SOURCE"]
        .map(String::from)
        .to_vec();
    let includes = dpdk.include_paths.iter();
    flags.extend(includes.map(|path| format!("-isystem{}", path.display())));

    cc::Build::new()
        .files(["shim/shim.c", "shim/bulk.c", "shim/memif.c"])
        .flags(&flags)
        .opt_level(3)
        .try_compile("swerve_shim")?;
    // Link DPDK after the shim, which refers to it.
    probe.probe("libdpdk")?;

    bindgen::builder()
        .header("shim/shim.h")
        .clang_args(&flags)
        .allowlist_function(FUNCTIONS)
        .allowlist_item(
            "SWERVE_.*|RTE_MAX_ETHPORTS|RTE_PKTMBUF_HEADROOM|RTE_MEMPOOL_CACHE_MAX_SIZE",
        )
        .opaque_type("rte_mbuf|rte_mempool|rte_device|rte_bus|rte_class")
        .prepend_enum_name(false)
        .derive_default(true)
        .derive_debug(false)
        .generate_comments(false)
        .layout_tests(false)
        .generate()?
        .write_to_file(PathBuf::from(env::var("OUT_DIR")?).join("bindings.rs"))?;
    Ok(())
}
