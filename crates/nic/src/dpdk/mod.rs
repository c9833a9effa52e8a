//! DPDK: a whole device, polled in bursts.

#![allow(unsafe_code)]

use std::ffi::{CString, c_char, c_int, c_void};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{io, iter, ptr, thread};

use crate::error::check;
use crate::{Error, Frame, Mac, Port};

unsafe extern "C" {
    fn recipe_dpdk_start(count: c_int, arguments: *mut *mut c_char) -> c_int;
    fn recipe_dpdk_open(device: *const c_char, port: &mut *mut c_void, mac: &mut Mac) -> c_int;
    fn recipe_dpdk_close(port: *mut c_void);
    fn recipe_dpdk_flush(port: *mut c_void) -> bool;
    fn recipe_dpdk_receive(port: *mut c_void, into: *mut u8, capacity: usize) -> c_int;
    fn recipe_dpdk_stage(
        port: *mut c_void,
        head: *const u8,
        head_bytes: usize,
        body: *const u8,
        body_bytes: usize,
    );
}

/// DPDK's state is the process's, and its control functions are not for two threads at once.
static RUNTIME: Mutex<Runtime> = Mutex::new(Runtime { arguments: None, devices: Vec::new() });

struct Runtime {
    /// What the EAL was started with.
    arguments: Option<Vec<String>>,
    /// The names of those that are open.
    devices: Vec<String>,
}

/// A DPDK port with one queue in each direction.
pub struct Dpdk {
    port: *mut c_void,
    name: String,
    mac: Mac,
}

// SAFETY: the port is owned through this pointer alone, and its pool has no cache for each thread.
unsafe impl Send for Dpdk {}

impl Dpdk {
    /// How many frames the device is asked to make room for: `DESCRIPTORS` in the shim.
    pub const RECEIVE_FRAMES: usize = 1024;

    /// Opens a device, named as DPDK names it: `0000:3b:00.0`, or `net_af_packet0,iface=eth0`.
    /// The first call in a process starts the EAL, and later ones must give the same arguments.
    pub fn open(device: &str, eal_arguments: &[String]) -> Result<Self, Error> {
        let mut runtime = runtime();
        runtime.start(eal_arguments).map_err(|cause| {
            let need = "valid EAL arguments, and huge pages unless those include --no-huge";
            Error::new("start DPDK", cause, need)
        })?;
        runtime.open(device).map_err(|cause| {
            let need = "a free device that is bound to vfio-pci or is virtual, its DPDK driver, \
                        the privilege to use it, and 10 MiB of DPDK's memory";
            Error::new(format!("open DPDK device {device:?}"), cause, need)
        })
    }
}

fn runtime() -> MutexGuard<'static, Runtime> {
    RUNTIME.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Runtime {
    fn start(&mut self, arguments: &[String]) -> io::Result<()> {
        match &self.arguments {
            Some(first) if first == arguments => return Ok(()),
            Some(_) => return Err(io::Error::other("it already runs with other arguments")),
            None => {}
        }
        // The EAL pins the thread that starts it to a core, which is not for it to decide.
        let started = thread::scope(|scope| scope.spawn(|| start_eal(arguments)).join());
        started.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        self.arguments = Some(arguments.to_vec());
        Ok(())
    }

    fn open(&mut self, device: &str) -> io::Result<Dpdk> {
        let name = device.split(',').next().unwrap_or(device);
        if self.devices.iter().any(|open| open == name) {
            return Err(io::ErrorKind::ResourceBusy.into());
        }
        let (device, mut port, mut mac) = (CString::new(device)?, ptr::null_mut(), [0; _]);
        // SAFETY: the EAL runs, the lock is held, and the name is a C string.
        check(unsafe { recipe_dpdk_open(device.as_ptr(), &mut port, &mut mac) })?;
        self.devices.push(name.to_owned());
        Ok(Dpdk { port, name: name.to_owned(), mac })
    }
}

fn start_eal(arguments: &[String]) -> io::Result<()> {
    let words = iter::once("recipe").chain(arguments.iter().map(String::as_str));
    let words = words.map(|word| Ok(CString::new(word)?.into_raw()));
    let mut words: Vec<_> = words.collect::<io::Result<_>>()?;
    let count = words.len() as c_int;
    words.push(ptr::null_mut());
    // SAFETY: there are `count` C strings. They and their list are leaked, as the EAL may keep both.
    check(unsafe { recipe_dpdk_start(count, words.leak().as_mut_ptr()) }).map(drop)
}

impl Port for Dpdk {
    fn mac(&self) -> Mac {
        self.mac
    }

    fn stage(&mut self, head: &[u8], body: &[u8]) {
        // SAFETY: the port is open and ours, and the slices are only read.
        unsafe {
            recipe_dpdk_stage(self.port, head.as_ptr(), head.len(), body.as_ptr(), body.len())
        };
    }

    fn flush(&mut self) -> io::Result<bool> {
        // SAFETY: the port is open and ours.
        Ok(unsafe { recipe_dpdk_flush(self.port) })
    }

    fn receive(&mut self, into: &mut Frame) -> io::Result<Option<usize>> {
        // SAFETY: the port is open and ours, and no more than the capacity is written.
        let length = unsafe { recipe_dpdk_receive(self.port, into.as_mut_ptr(), into.len()) };
        Ok(usize::try_from(length).ok())
    }
}

impl Drop for Dpdk {
    fn drop(&mut self) {
        let mut runtime = runtime();
        // SAFETY: the port is open and is not used again, and the lock is held.
        unsafe { recipe_dpdk_close(self.port) };
        runtime.devices.retain(|name| *name != self.name);
    }
}
