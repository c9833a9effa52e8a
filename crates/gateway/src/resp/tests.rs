use super::*;

const BYTES_MAX: usize = 100;

/// Each command as its words joined by `|`, when `stream` comes in pieces of `piece_bytes`.
fn decode(stream: &[u8], piece_bytes: usize) -> Result<Vec<String>, ProtocolError> {
    let (mut decoder, mut commands) = (Decoder::default(), Vec::new());
    for piece in stream.chunks(piece_bytes) {
        decoder.input().extend_from_slice(piece);
        while let Some(frame) = decoder.decode(BYTES_MAX)? {
            commands.push(match frame {
                Frame::Command(words) => {
                    words.collect::<Vec<_>>().join(&b'|').escape_ascii().to_string()
                }
                Frame::TooLong(_) => "too long".into(),
            });
        }
        assert!(decoder.input().len() <= 2 * BYTES_MAX);
    }
    Ok(commands)
}

#[test]
fn commands_are_the_same_however_the_stream_is_cut() {
    let long = format!("*3\r\n$1\r\na\r\n$300\r\n{}\r\n$1\r\nb\r\n", "*".repeat(300));
    let stream = [
        "*2\r\n$3\r\nGET\r\n$2\r\n\r\n\r\n*0\r\n*-1\r\n\r\n",
        &long,
        "  SET a\"b \\x41\\n\" 'it\\'s' \"\"\n",
        "*1\r\n$0\r\n\r\n",
    ];
    let expected = [r"GET|\r\n", "too long", r"SET|ab A\n|it\'s|", ""];
    for piece_bytes in 1..500 {
        assert_eq!(decode(stream.concat().as_bytes(), piece_bytes).unwrap(), expected);
    }
}

#[test]
fn nonsense_is_refused_as_soon_as_it_shows() {
    for (stream, error) in [
        ("*x\r\n", ProtocolError::Count),
        ("*2147483648\r\n", ProtocolError::Count),
        ("*11111111111111111111111", ProtocolError::Count),
        ("*1\r\n$-1\r\n", ProtocolError::Length),
        ("*1\r\n$536870913\r\n", ProtocolError::Length),
        ("*1\r\n*1\r\n", ProtocolError::Sigil(b'*')),
        ("GET \"a\n", ProtocolError::Quotes),
        ("GET 'a'b\n", ProtocolError::Quotes),
        (&"a".repeat(64 << 10), ProtocolError::Inline),
    ] {
        assert_eq!(decode(stream.as_bytes(), usize::MAX), Err(error));
    }
}
