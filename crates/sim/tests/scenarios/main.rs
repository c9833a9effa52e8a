//! Scenarios that broke other replicated stores, and those that a hostile host adds.
//!
//! Each is a script on a simulated cluster. It shows that the situation was reached, and then that
//! the outcome is right. A failure prints the end of the trace.

/// Makes a test `scenario::protocol` for each protocol where a scenario has a meaning.
macro_rules! scenarios {
    ($($scenario:ident: $($protocol:ident),+;)+) => {$(
        mod $scenario {$(
            #[test]
            fn $protocol() {
                super::$scenario(stringify!($protocol));
            }
        )+}
    )+};
}

mod abd;
mod admission;
mod allconcur;
mod availability;
mod chain;
mod cluster;
mod credentials;
mod disks;
mod expiry;
mod failover;
mod host_memory;
mod links;
mod load;
mod membership;
mod recovery;
mod requests;
mod sequential_reads;
mod slowness;
mod stale_reads;
mod tap;
