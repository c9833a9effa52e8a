//! Host memory for tests and the simulator, which play the host.

use std::cell::{RefCell, RefMut};
use std::io;
use std::rc::Rc;

use super::{HostMemory, span};

/// Host memory whose clones all see the same bytes.
#[derive(Clone, Default)]
pub struct SharedMemory(Rc<RefCell<Vec<u8>>>);

impl SharedMemory {
    /// Memory of no bytes.
    pub fn new() -> Self {
        Self::default()
    }

    /// The bytes, to read, alter or truncate. Drop the guard before the store is used again.
    pub fn bytes(&self) -> RefMut<'_, Vec<u8>> {
        self.0.borrow_mut()
    }
}

impl HostMemory for SharedMemory {
    fn read(&mut self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        let memory = self.bytes();
        into.copy_from_slice(&memory[span(offset, into.len(), memory.len())?]);
        Ok(())
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut memory = self.bytes();
        let span = span(offset, bytes.len(), memory.len())?;
        memory[span].copy_from_slice(bytes);
        Ok(())
    }

    fn grow(&mut self, size_bytes: u64) -> io::Result<()> {
        let mut memory = self.bytes();
        let size = usize::try_from(size_bytes).map_err(io::Error::other)?.max(memory.len());
        memory.resize(size, 0);
        Ok(())
    }
}
