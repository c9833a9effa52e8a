//! One suite that every transport passes, with real parties.

mod connections;
mod datagrams;
mod flow;
mod hosts;
mod node;
mod settings;
mod streams;
mod turns;

use recipe_net::{EventLoop, Transport};

/// Makes a test of each function for each transport over streams.
macro_rules! over_streams {
    ($($case:ident),* $(,)?) => {
        mod tcp {$(
            #[test]
            fn $case() {
                crate::hosts::on_loopback(recipe_net::Transport::Tcp, super::$case);
            }
        )*}

        mod uring {$(
            #[test]
            fn $case() {
                if crate::has_uring() {
                    crate::hosts::on_loopback(recipe_net::Transport::Uring, super::$case);
                }
            }
        )*}

        #[cfg(feature = "rdma")]
        mod rdma {$(
            #[test]
            fn $case() {
                crate::hosts::on_fabric(super::$case);
            }
        )*}
    };
}

/// Makes a test of each function for each transport over datagrams.
macro_rules! over_datagrams {
    ($($case:ident),* $(,)?) => {
        mod udp {$(
            #[test]
            fn $case() {
                crate::hosts::on_loopback(recipe_net::Transport::Udp, super::$case);
            }
        )*}

        mod xdp {$(
            #[test]
            fn $case() {
                crate::hosts::on_bridge(recipe_net::Transport::Xdp, super::$case);
            }
        )*}

        #[cfg(feature = "dpdk")]
        mod dpdk {$(
            #[test]
            fn $case() {
                crate::hosts::on_bridge(recipe_net::Transport::Dpdk, super::$case);
            }
        )*}
    };
}

/// Makes a test of each function for every transport.
macro_rules! conformance {
    ($($case:ident),* $(,)?) => {
        crate::over_streams!($($case),*);
        crate::over_datagrams!($($case),*);
    };
}
pub(crate) use {conformance, over_datagrams, over_streams};

fn has_uring() -> bool {
    use std::io::Write;

    let Err(error) = EventLoop::builder().transport(Transport::Uring).build() else { return true };
    // Written directly, because the harness hides what a passing test prints.
    writeln!(std::io::stderr().lock(), "skipped: {error}").unwrap();
    false
}

#[test]
fn auto_takes_uring_where_it_works() {
    let expected = if has_uring() { Transport::Uring } else { Transport::Tcp };
    assert_eq!(EventLoop::builder().build().unwrap().transport(), expected);
}

#[test]
fn transport_names_round_trip_and_a_wrong_one_lists_the_choices() {
    const NAMES: &str = "auto, uring, tcp, udp, xdp, dpdk, rdma";
    for transport in NAMES.split(", ") {
        assert_eq!(transport.parse::<Transport>().unwrap().to_string(), transport);
    }
    let error = "quic".parse::<Transport>().unwrap_err().to_string();
    assert_eq!(error, format!(r#"unknown transport "quic"; the choices are {NAMES}"#));
}

#[test]
fn busy_port_and_bad_address_get_one_clear_line() {
    let holder = recipe_net::listen("127.0.0.1:0").unwrap();
    let busy = holder.local_addr().unwrap().to_string();
    for (address, cause) in [
        (busy.as_str(), "the port is in use"),
        ("127.0.0.1", "expected HOST:PORT"),
        ("127.0.0.1:70000", "expected HOST:PORT"),
    ] {
        let error = recipe_net::listen(address).unwrap_err().to_string();
        assert!(error.contains(address) && error.contains(cause), "{error}");
        assert_eq!(error.lines().count(), 1);
    }
}
