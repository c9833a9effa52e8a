//! Hash slots, which group keys for routing exactly as Redis Cluster does.

/// How many slots there are.
pub const SLOTS: u16 = 16_384;

/// CRC-16/XMODEM of each byte.
const CRC_TABLE: [u16; 256] = {
    let mut table = [0; 256];
    let mut byte = 0;
    while byte < table.len() {
        let (mut crc, mut bit) = ((byte as u16) << 8, 0);
        while bit < 8 {
            crc = if crc & 0x8000 == 0 { crc << 1 } else { (crc << 1) ^ 0x1021 };
            bit += 1;
        }
        table[byte] = crc;
        byte += 1;
    }
    table
};

/// The slot of `key`. Keys with the same `{tag}` have the same slot.
#[inline]
pub fn slot_of(key: &[u8]) -> u16 {
    let step = |crc: u16, &byte: &u8| (crc << 8) ^ CRC_TABLE[usize::from((crc >> 8) as u8 ^ byte)];
    tag(key).unwrap_or(key).iter().fold(0, step) % SLOTS
}

/// What lies between the first `{` and the next `}`, unless that is nothing.
#[inline]
fn tag(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[key.iter().position(|&byte| byte == b'{')? + 1..];
    Some(&rest[..rest.iter().position(|&byte| byte == b'}')?]).filter(|tag| !tag.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_are_those_of_redis() {
        for (key, slot) in [("123456789", 0x31c3), ("foo", 12_182), ("bar", 5061), ("", 0)] {
            assert_eq!(slot_of(key.as_bytes()), slot);
        }
        assert_eq!(slot_of(b"a{foo}b"), slot_of(b"foo"));
    }

    #[test]
    fn only_the_first_pair_of_braces_can_make_a_tag() {
        for (key, wanted) in [
            ("{a}{b}", Some("a")),
            ("x{{a}}", Some("{a")),
            ("}{a}", Some("a")),
            ("{}{a}", None),
            ("{a", None),
        ] {
            assert_eq!(tag(key.as_bytes()), wanted.map(str::as_bytes));
        }
    }
}
