//! The BPF program that steers our datagrams to the socket, and leaves all else to the kernel.

#![allow(unsafe_code)]

use std::io;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use crate::error::check;
use crate::{Interface, Mac};

const QUEUES_MAX: u32 = 1024;

const MAP_CREATE: i32 = 0;
const MAP_UPDATE_ELEM: i32 = 2;
const PROG_LOAD: i32 = 5;
const LINK_CREATE: i32 = 28;
const MAP_TYPE_XSKMAP: u32 = 17;
const PROG_TYPE_XDP: u32 = 6;
const ATTACH_TYPE_XDP: u32 = 37;
const REDIRECT_MAP: i32 = 51;
const XDP_PASS: i32 = 2;

// Operation codes.
const LOAD_8: u8 = 0x71;
const LOAD_16: u8 = 0x69;
const LOAD_32: u8 = 0x61;
const LOAD_WIDE: u8 = 0x18;
const COPY: u8 = 0xbf;
const SET: u8 = 0xb7;
const ADD: u8 = 0x07;
const SUBTRACT: u8 = 0x1f;
const FROM_BIG_ENDIAN: u8 = 0xdc;
const AND: u8 = 0x57;
const JUMP_IF_ABOVE: u8 = 0x2d;
const JUMP_UNLESS_EQUAL_32: u8 = 0x56;
const CALL: u8 = 0x85;
const EXIT: u8 = 0x95;

#[repr(C)]
#[derive(Clone, Copy)]
struct Instruction {
    code: u8,
    registers: u8,
    offset: i16,
    immediate: i32,
}

fn op(code: u8, destination: u8, source: u8, offset: i16, immediate: i32) -> Instruction {
    let (low, high) =
        if cfg!(target_endian = "little") { (destination, source) } else { (source, destination) };
    Instruction { code, registers: high << 4 | low, offset, immediate }
}

/// An interface takes one program, so the sockets of a process share it.
static ATTACHED: Mutex<Vec<Weak<Program>>> = Mutex::new(Vec::new());

/// Which datagrams a program steers. One rule serves consecutive ports on consecutive queues.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Rule {
    /// The index alone could be that of another network namespace.
    interface: (u32, Mac),
    ip: Ipv4Addr,
    port_less_queue: i32,
}

/// The program, attached through a link: the kernel detaches it when the link's descriptor is
/// closed, however the process ends.
pub struct Program {
    _link: OwnedFd,
    sockets: OwnedFd,
    rule: Rule,
}

impl Program {
    /// A program that knows `address` on `queue`.
    pub fn get(interface: &Interface, queue: u16, address: SocketAddrV4) -> io::Result<Arc<Self>> {
        let rule = Rule {
            interface: (interface.index, interface.mac),
            ip: *address.ip(),
            port_less_queue: i32::from(address.port()) - i32::from(queue),
        };
        let mut attached = ATTACHED.lock().unwrap_or_else(PoisonError::into_inner);
        attached.retain(|program| program.strong_count() > 0);
        if let Some(program) = attached.iter().filter_map(Weak::upgrade).find(|it| it.rule == rule)
        {
            return Ok(program);
        }
        let program = Arc::new(Self::attach(rule)?);
        attached.push(Arc::downgrade(&program));
        Ok(program)
    }

    /// Attaches in the driver if that supports XDP, and else in the kernel's generic hook.
    fn attach(rule: Rule) -> io::Result<Self> {
        // SAFETY: the attributes hold no pointer.
        let sockets = unsafe { create(MAP_CREATE, &[MAP_TYPE_XSKMAP, 4, 4, QUEUES_MAX]) }?;
        let program = load(&assemble(rule, sockets.as_raw_fd()))?;
        let attributes = [program.as_raw_fd() as u32, rule.interface.0, ATTACH_TYPE_XDP, 0];
        // SAFETY: the attributes hold no pointer.
        Ok(Self { _link: unsafe { create(LINK_CREATE, &attributes) }?, sockets, rule })
    }

    /// Until this is called, and on other queues, our datagrams too go to the kernel.
    pub fn steer(&self, queue: u32, socket: BorrowedFd<'_>) -> io::Result<()> {
        #[repr(C)]
        struct Update {
            map: [u32; 2],
            key: u64,
            value: u64,
        }
        let socket = socket.as_raw_fd();
        let update = Update {
            map: [self.sockets.as_raw_fd() as u32, 0],
            key: &raw const queue as u64,
            value: &raw const socket as u64,
        };
        // SAFETY: the key and the value are of the map's sizes, and outlive the call.
        unsafe { bpf(MAP_UPDATE_ELEM, &update) }.map(drop)
    }
}

/// Register 1 holds the context, 2 and 3 the frame's start and end, and 4 what is being tested.
fn assemble(rule: Rule, sockets: RawFd) -> Vec<Instruction> {
    let half = |number: u16| i32::from(number.to_be());
    let field = |load, offset| op(load, 4, 2, offset, 0);
    let require = |value| op(JUMP_UNLESS_EQUAL_32, 4, 0, 0, value);
    let mut code = [
        &[op(LOAD_32, 2, 1, 0, 0), op(LOAD_32, 3, 1, 4, 0)][..],
        // The frame holds all three headers,
        &[op(COPY, 4, 2, 0, 0), op(ADD, 4, 0, 0, 42), op(JUMP_IF_ABOVE, 4, 3, 0, 0)],
        // is IPv4 without options,
        &[field(LOAD_16, 12), require(half(0x0800)), field(LOAD_8, 14), require(0x45)],
        // is no fragment,
        &[field(LOAD_16, 20), op(AND, 4, 0, 0, half(0x3fff)), require(0)],
        // and is UDP for our address,
        &[field(LOAD_8, 23), require(libc::IPPROTO_UDP)],
        &[field(LOAD_32, 30), require(i32::from_ne_bytes(rule.ip.octets()))],
        // at the port of the queue that it came on.
        &[field(LOAD_16, 36), op(FROM_BIG_ENDIAN, 4, 0, 0, 16), op(LOAD_32, 2, 1, 16, 0)],
        &[op(SUBTRACT, 4, 2, 0, 0), require(rule.port_less_queue)],
        // It goes to the socket of its queue, or to the kernel if there is none.
        &[op(LOAD_WIDE, 1, 1, 0, sockets), op(0, 0, 0, 0, 0)],
        &[op(SET, 3, 0, 0, XDP_PASS), op(CALL, 0, 0, 0, REDIRECT_MAP), op(EXIT, 0, 0, 0, 0)],
    ]
    .concat();
    // Every jump leads past that, to the verdict on other frames.
    for (distance, instruction) in (0..).zip(code.iter_mut().rev()) {
        if matches!(instruction.code, JUMP_IF_ABOVE | JUMP_UNLESS_EQUAL_32) {
            instruction.offset = distance;
        }
    }
    code.extend([op(SET, 0, 0, 0, XDP_PASS), op(EXIT, 0, 0, 0, 0)]);
    code
}

fn load(code: &[Instruction]) -> io::Result<OwnedFd> {
    #[repr(C)]
    struct Load {
        kind: u32,
        count: u32,
        code: u64,
        licence: u64,
        log_and_flags: [u32; 6],
        name: [u8; 16],
    }
    let load = Load {
        kind: PROG_TYPE_XDP,
        count: code.len() as u32,
        code: code.as_ptr() as u64,
        licence: c"MIT OR Apache-2.0".as_ptr() as u64,
        log_and_flags: [0; _],
        name: *b"recipe\0\0\0\0\0\0\0\0\0\0",
    };
    // SAFETY: the code is as long as stated, the licence is a C string, and both outlive the call.
    unsafe { create(PROG_LOAD, &load) }
}

/// # Safety
///
/// As for [`bpf`], and the command is one that returns a new descriptor.
unsafe fn create<T>(command: i32, attributes: &T) -> io::Result<OwnedFd> {
    // SAFETY: the caller vouches for the call, and nothing else owns what it returns.
    unsafe { bpf(command, attributes).map(|descriptor| OwnedFd::from_raw_fd(descriptor)) }
}

/// # Safety
///
/// The attributes are the first fields of the command's, and any address in them is valid.
unsafe fn bpf<T>(command: i32, attributes: &T) -> io::Result<i32> {
    let attributes = std::ptr::from_ref(attributes);
    // SAFETY: the kernel reads as many bytes as stated, and takes the other fields to be zero.
    check(unsafe { libc::syscall(libc::SYS_bpf, command, attributes, size_of::<T>()) } as i32)
}
