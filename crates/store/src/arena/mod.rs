//! Values sealed in host memory.

mod eras;
mod extents;

use recipe_shield::{Protection, Secret, Tag};
use recipe_wire::guard::Guard;

use crate::{Damaged, HostMemory};
use eras::{ERA_BITS, Eras};
use extents::{Extents, extent_bytes};

/// The processor follows a longer value by itself.
const PREFETCH_BYTES_MAX: usize = 512;

/// The trusted part of a value. Its nonce is used for nothing else, so the bytes of another value,
/// or of an earlier one in the same place, fail its tag.
#[derive(Clone, Copy)]
pub struct Sealed {
    tag: Tag,
    nonce: u64,
    offset: u64,
    length: u32,
}

impl Sealed {
    /// The length of the value.
    #[inline]
    pub fn length(&self) -> usize {
        self.length as usize
    }
}

/// Host memory, with the trusted state that makes it safe to use.
pub struct Arena<H> {
    memory: H,
    /// What `memory` has been grown to.
    size_bytes: u64,
    extents: Extents,
    eras: Eras,
    protection: Protection,
    /// Where a value is encrypted, so that the host sees only the result.
    scratch: Vec<u8>,
}

impl<H: HostMemory> Arena<H> {
    /// An empty arena whose keys derive from `root`.
    pub fn new(memory: H, root: Secret, protection: Protection) -> Self {
        let (extents, eras) = (Extents::default(), Eras::new(root, ERA_BITS));
        Self { memory, size_bytes: 0, extents, eras, protection, scratch: Vec::new() }
    }

    /// Appends the value to `out`, or nothing if it does not verify.
    #[inline]
    pub fn read(&mut self, sealed: &Sealed, out: &mut Vec<u8>) -> Result<(), Damaged> {
        let start = out.len();
        out.resize(start + sealed.length(), 0);
        self.read_into(sealed, &mut out[start..]).inspect_err(|_| out.truncate(start))
    }

    /// Hints that the value will soon be read or overwritten.
    #[inline]
    pub fn prefetch(&self, sealed: &Sealed) {
        self.memory.prefetch(sealed.offset, sealed.length().min(PREFETCH_BYTES_MAX));
    }

    /// Reads the value into a buffer that is reused.
    pub fn peek(&mut self, sealed: &Sealed) -> Result<&[u8], Damaged> {
        let mut scratch = std::mem::take(&mut self.scratch);
        scratch.clear();
        let result = self.read(sealed, &mut scratch);
        self.scratch = scratch;
        result.map(|()| self.scratch.as_slice())
    }

    /// Stores `value` and frees `old`. On failure `old` stays allocated, but may not verify.
    #[inline]
    pub fn write(&mut self, value: &[u8], old: Option<&Sealed>) -> Result<Sealed, Damaged> {
        let size = extent_bytes(value.len());
        if let Some(old) = old.filter(|old| extent_bytes(old.length()) == size) {
            return self.write_at(old.offset, value).inspect(|_| self.eras.release(old.nonce));
        }
        let offset = self.extents.allocate(size);
        let written = self.grow(offset + size).and_then(|()| self.write_at(offset, value));
        let sealed = written.inspect_err(|_| self.extents.free(offset, size))?;
        if let Some(old) = old {
            self.free(old);
        }
        Ok(sealed)
    }

    /// Frees a value.
    pub fn free(&mut self, sealed: &Sealed) {
        self.extents.free(sealed.offset, extent_bytes(sealed.length()));
        self.eras.release(sealed.nonce);
    }

    /// Frees every value.
    pub fn clear(&mut self) {
        self.extents = Extents::default();
        self.eras.release_all();
    }

    /// Asks the host again for any memory that it cut off. A refusal shows at the next write.
    pub fn reclaim(&mut self) {
        let _ = self.memory.grow(self.size_bytes);
    }

    fn grow(&mut self, size_bytes: u64) -> Result<(), Damaged> {
        if size_bytes > self.size_bytes {
            self.memory.grow(size_bytes).map_err(|_| Damaged)?;
            self.size_bytes = size_bytes;
        }
        Ok(())
    }

    /// Copies first and verifies the copy, so the host cannot change what was verified.
    #[inline]
    fn read_into(&mut self, sealed: &Sealed, copy: &mut [u8]) -> Result<(), Damaged> {
        let &Sealed { tag, nonce, offset, .. } = sealed;
        self.memory.read(offset, copy).map_err(|_| Damaged)?;
        let cipher = self.eras.cipher(nonce);
        let opened = match (self.protection, Guard::ValueTag.holds()) {
            (Protection::Confidential, true) => cipher.open(nonce, &[], tag, copy, 0),
            (Protection::IntegrityOnly, true) => cipher.open(nonce, copy, tag, &mut [], 0),
            (Protection::Confidential, false) => {
                // Counter mode is its own inverse, so this decrypts without verifying.
                cipher.seal(nonce, &[], copy);
                Ok(())
            }
            (Protection::IntegrityOnly, false) => Ok(()),
        };
        opened.map_err(|_| Damaged)
    }

    #[inline]
    fn write_at(&mut self, offset: u64, value: &[u8]) -> Result<Sealed, Damaged> {
        let length = u32::try_from(value.len()).expect("values are bounded");
        let (nonce, cipher) = self.eras.issue(value.len());
        let (tag, bytes) = match self.protection {
            Protection::Confidential => {
                value.clone_into(&mut self.scratch);
                (cipher.seal(nonce, &[], &mut self.scratch), self.scratch.as_slice())
            }
            Protection::IntegrityOnly => (cipher.seal(nonce, value, &mut []), value),
        };
        if self.memory.write(offset, bytes).is_err() {
            self.eras.release(nonce);
            return Err(Damaged);
        }
        Ok(Sealed { tag, nonce, offset, length })
    }
}

#[cfg(test)]
mod tests {
    use recipe_shield::Entropy;

    use super::*;
    use crate::SharedMemory;

    fn arena(memory: SharedMemory, protection: Protection) -> Arena<SharedMemory> {
        let root = Entropy::from_seed(1).secret();
        Arena { eras: Eras::new(root.clone(), 3), ..Arena::new(memory, root, protection) }
    }

    #[test]
    fn old_value_stays_readable_while_eras_pass() {
        let mut arena = arena(SharedMemory::new(), Protection::Confidential);
        let cold = arena.write(b"cold", None).unwrap();
        let mut hot = arena.write(b"", None).unwrap();
        for length in 0..100 {
            let value = vec![7; length];
            hot = arena.write(&value, Some(&hot)).unwrap();
            assert_eq!(arena.peek(&hot), Ok(&value[..]));
        }
        assert_eq!(arena.peek(&cold), Ok(&b"cold"[..]));
    }

    #[test]
    fn altered_bytes_are_taken_out_of_the_buffer() {
        let memory = SharedMemory::new();
        let mut arena = arena(memory.clone(), Protection::IntegrityOnly);
        let sealed = arena.write(b"value", None).unwrap();
        memory.bytes()[0] ^= 1;
        let mut out = b"before".to_vec();
        assert_eq!(arena.read(&sealed, &mut out), Err(Damaged));
        assert_eq!(out, b"before");
    }

    #[test]
    fn entry_takes_eighty_bytes_with_its_key() {
        assert_eq!(size_of::<crate::index::Entry<Sealed>>(), 80);
    }
}
