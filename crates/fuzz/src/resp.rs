//! The gateway's decoder of Redis commands.

use recipe_gateway::resp::{Decoder, Frame, ProtocolError};

use crate::Harness;

pub const HARNESSES: &[Harness] = &[Harness { check: stream, seeds: streams }];

/// Small enough for one input to exceed.
const BYTES_MAX: usize = 200;

/// Each command's words, or `None` for one that was too long.
type Commands = Vec<Option<Vec<Vec<u8>>>>;

fn decode(
    stream: &[u8],
    piece_bytes: usize,
    bytes_max: usize,
) -> (Commands, Option<ProtocolError>) {
    let (mut decoder, mut commands) = (Decoder::default(), Commands::new());
    for piece in stream.chunks(piece_bytes) {
        decoder.input().extend_from_slice(piece);
        loop {
            match decoder.decode(bytes_max) {
                Ok(Some(Frame::Command(words))) => {
                    commands.push(Some(words.map(Vec::from).collect()))
                }
                Ok(Some(Frame::TooLong(_))) => commands.push(None),
                Ok(None) => break,
                Err(error) => return (commands, Some(error)),
            }
        }
    }
    (commands, None)
}

fn encode(words: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut bytes = format!("*{}\r\n", words.len()).into_bytes();
    for word in words.iter().map(AsRef::as_ref) {
        bytes.extend([format!("${}\r\n", word.len()).as_bytes(), word, b"\r\n"].concat());
    }
    bytes
}

/// It makes no difference where a stream is cut, and each command survives being sent again.
fn stream(bytes: &[u8]) -> bool {
    let whole = decode(bytes, usize::MAX, BYTES_MAX);
    for piece_bytes in [1, 7] {
        assert_eq!(decode(bytes, piece_bytes, BYTES_MAX), whole);
    }
    for words in whole.0.iter().flatten() {
        assert!(!words.is_empty());
        assert_eq!(
            decode(&encode(words), usize::MAX, usize::MAX),
            (vec![Some(words.clone())], None)
        );
    }
    whole.1.is_none() && !whole.0.is_empty()
}

fn streams() -> Vec<Vec<u8>> {
    let commands = [
        encode(&["SET", "key", "two\r\nlines", "PX", "100"]),
        encode(&["SET", "key", &"long".repeat(BYTES_MAX / 4), ""]),
        b"*0\r\n*-1\r\n\r\nPING\n".to_vec(),
        b"SET \"a \\x41\\n\" 'it\\'s'\r\n".to_vec(),
    ];
    commands.iter().cloned().chain([commands.concat()]).collect()
}
