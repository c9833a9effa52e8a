//! Compiles the C shims. DPDK and the verbs library offer their fast paths only as inline
//! functions, and a shim spares us both their structures' layouts and a binding generator.

use std::{env, process};

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if env::var_os("CARGO_FEATURE_DPDK").is_some() {
        dpdk();
    }
    if env::var_os("CARGO_FEATURE_RDMA").is_some() {
        rdma();
    }
}

fn dpdk() {
    let library = find("dpdk", "libdpdk", "22.11", "libdpdk-dev");
    let mut build = cc::Build::new();
    if env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|arch| arch == "x86_64") {
        build.flag("-march=corei7");
    }
    // DPDK loads its drivers by itself.
    compile(build, "dpdk", &library, &["rte_ethdev", "rte_mbuf", "rte_mempool", "rte_eal"]);
}

fn rdma() {
    let library = find("rdma", "librdmacm", "1.1", "librdmacm-dev and libibverbs-dev");
    compile(cc::Build::new(), "rdma", &library, &["rdmacm", "ibverbs"]);
}

fn find(feature: &str, name: &str, version: &str, packages: &str) -> pkg_config::Library {
    let found =
        pkg_config::Config::new().cargo_metadata(false).atleast_version(version).probe(name);
    found.unwrap_or_else(|_| {
        eprintln!(
            "the {feature} feature needs pkg-config and {name} {version} or later; \
             on Debian, install pkg-config and {packages}"
        );
        process::exit(1)
    })
}

fn compile(mut build: cc::Build, name: &str, library: &pkg_config::Library, links: &[&str]) {
    let source = format!("src/{name}/shim.c");
    println!("cargo::rerun-if-changed={source}");
    build.includes(&library.include_paths).file(source).compile(&format!("recipe_{name}"));
    for path in &library.link_paths {
        println!("cargo::rustc-link-search=native={}", path.display());
    }
    for link in links {
        println!("cargo::rustc-link-lib={link}");
    }
}
