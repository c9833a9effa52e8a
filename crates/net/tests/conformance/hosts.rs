//! Where parties run: on loopback, on an RDMA device, or each behind a card of its own on a bridge.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Write};
use std::net::Ipv4Addr;
use std::os::fd::AsRawFd;
use std::process::{self, Command};
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{PoisonError, RwLock};
use std::{env, panic, thread};

use recipe_net::{Builder, Card, Error, EventLoop, Port, Transport};

const BRIDGE_IP: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 254);
const EAL_ARGUMENTS: &str =
    "--no-huge -m 256 --no-shconf --no-pci --no-telemetry --log-level=error";

/// A case on a bridge runs alone. Each `ip` that it starts briefly shares all the sockets of this
/// process, so another case could not close its own. DPDK also has few ports and little memory.
static CASES: RwLock<()> = RwLock::new(());

thread_local! {
    static OWN_IP: Cell<Ipv4Addr> = const { Cell::new(Ipv4Addr::LOCALHOST) };
}

/// Where the parties of this thread's test reach its own sockets.
pub fn own_ip() -> Ipv4Addr {
    OWN_IP.get()
}

/// Runs a case in this process's own network.
pub fn on_loopback(transport: Transport, case: fn(Transport)) {
    let _shared = CASES.read().unwrap_or_else(PoisonError::into_inner);
    case(transport);
}

/// Runs a case on the device whose address `RECIPE_TEST_RDMA_HOST` gives.
#[cfg(feature = "rdma")]
pub fn on_fabric(case: fn(Transport)) {
    let Ok(ip) = env::var("RECIPE_TEST_RDMA_HOST") else {
        return skip("RECIPE_TEST_RDMA_HOST names no address of an RDMA device");
    };
    let _shared = CASES.read().unwrap_or_else(PoisonError::into_inner);
    on_thread(|| {
        OWN_IP.set(ip.parse().unwrap());
        case(Transport::Rdma);
    });
}

/// Runs a case in a network namespace of its own, which has a bridge.
pub fn on_bridge(transport: Transport, case: fn(Transport)) {
    let _alone = CASES.write().unwrap_or_else(PoisonError::into_inner);
    on_thread(|| {
        if let Err(cause) = unshare().and_then(|()| ip(&["link set lo up"])) {
            return skip(&format!("a network namespace needs root and iproute2: {cause}"));
        }
        // The bridge cuts trains of datagrams apart, as a real card would.
        let bridge =
            "link add name bridge0 address 02:00:00:00:00:01 gso_max_segs 1 up type bridge";
        ip(&[bridge, &format!("address add {BRIDGE_IP}/24 dev bridge0")]).unwrap();
        OWN_IP.set(BRIDGE_IP);
        case(transport);
    });
}

/// A machine for one party.
pub struct Host {
    transport: Transport,
    ip: Ipv4Addr,
    card: Card,
    /// `None` for the test's own.
    namespace: Option<File>,
}

impl Host {
    pub fn new(transport: Transport) -> Self {
        static COUNT: AtomicU8 = AtomicU8::new(0);
        if !matches!(transport, Transport::Xdp | Transport::Dpdk) {
            return Self { transport, ip: own_ip(), card: Card::default(), namespace: None };
        }
        let number = 1 + COUNT.fetch_add(1, Ordering::Relaxed) % 250;
        let namespace =
            on_thread(|| unshare().and_then(|()| File::open("/proc/thread-self/ns/net")));
        let namespace = namespace.unwrap();
        let path = format!("/proc/{}/fd/{}", process::id(), namespace.as_raw_fd());
        ip(&[&format!(
            "link add name port{number} master bridge0 up type veth peer eth0 netns {path}"
        )])
        .unwrap();
        let mut host = Self {
            transport,
            ip: Ipv4Addr::new(192, 0, 2, number),
            card: Card { interface: Some("eth0".into()), ..Card::default() },
            namespace: Some(namespace),
        };
        host.run(|| ip(&["link set lo up", "link set eth0 up"]).unwrap());
        if transport == Transport::Xdp {
            host.run(|| ip(&[&format!("address add {}/24 dev eth0", host.ip)]).unwrap());
        } else {
            host.card.interface = Some(format!("net_af_packet{number},iface=eth0,framecnt=1024"));
            host.card.eal_arguments = EAL_ARGUMENTS.split(' ').map(Into::into).collect();
        }
        host
    }

    /// Does `work` on this machine. The sockets that it opens stay there.
    #[allow(unsafe_code)]
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let Some(namespace) = &self.namespace else { return work() };
        on_thread(|| {
            // SAFETY: the descriptor is open, and only this thread's network changes.
            assert_eq!(unsafe { libc::setns(namespace.as_raw_fd(), libc::CLONE_NEWNET) }, 0);
            work()
        })
    }

    pub fn free_address(&self) -> String {
        format!("{}:{}", self.ip, if self.transport == Transport::Dpdk { 7400 } else { 0 })
    }

    pub fn bind(&self, address: &str) -> Result<Port, Error> {
        Port::bind(self.transport, address)
    }

    pub fn builder(&self) -> Builder {
        EventLoop::builder().transport(self.transport).card(self.card.clone())
    }

    /// Settings for a party that need not be dialled.
    pub fn dialing(&self) -> Builder {
        match self.transport {
            Transport::Dpdk => self.builder().listen(self.bind(&self.free_address()).unwrap()),
            _ => self.builder(),
        }
    }
}

fn skip(reason: &str) {
    assert!(env::var("CI").as_deref() != Ok("true"), "{reason}");
    // Written directly, because the harness hides what a passing test prints.
    writeln!(io::stderr().lock(), "skipped: {reason}").unwrap();
}

fn on_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(work).join()).unwrap_or_else(|it| panic::resume_unwind(it))
}

/// Moves this thread, and the threads and processes that it starts, to an empty network.
#[allow(unsafe_code)]
fn unshare() -> io::Result<()> {
    // SAFETY: only this thread's network changes.
    match unsafe { libc::unshare(libc::CLONE_NEWNET) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

fn ip(lines: &[&str]) -> io::Result<()> {
    for line in lines {
        let output = Command::new("ip").args(line.split(' ')).output()?;
        if !output.status.success() {
            return Err(io::Error::other(String::from_utf8_lossy(&output.stderr)));
        }
    }
    Ok(())
}
