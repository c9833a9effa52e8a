//! Text that users choose and that appears in logs, checked so that it stays text there.

use std::fmt;
use std::str::FromStr;

use recipe_shield::UDP_SCHEME;
use serde::{Deserialize, Serialize};

/// The text cannot be a [`Name`] or an [`Address`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    /// Not a [`Name`].
    #[error(
        "a name has 1 to 64 letters, digits, '-', '_' or '.', and starts with a letter or digit"
    )]
    Name,
    /// Not an [`Address`].
    #[error("an address is HOST:PORT or udp://HOST:PORT, such as 10.0.0.1:7401")]
    Address,
}

macro_rules! checked_text {
    ($(#[$doc:meta])* $type:ident, $is_valid:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        #[serde(try_from = "String")]
        pub struct $type(String);

        impl $type {
            /// The text.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl TryFrom<String> for $type {
            type Error = NameError;

            fn try_from(text: String) -> Result<Self, NameError> {
                if $is_valid(&text) { Ok(Self(text)) } else { Err(NameError::$type) }
            }
        }

        impl FromStr for $type {
            type Err = NameError;

            fn from_str(text: &str) -> Result<Self, NameError> {
                text.to_owned().try_into()
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}

checked_text! {
    /// The name of a seat, credential or protocol. It is also safe as a file name.
    Name, is_name
}

checked_text! {
    /// Where a party listens, as `HOST:PORT` over TCP or `udp://HOST:PORT` over datagrams.
    Address, is_address
}

impl Address {
    /// Whether its party is reached by datagrams.
    pub fn is_udp(&self) -> bool {
        self.0.starts_with(UDP_SCHEME)
    }
}

fn is_name(text: &str) -> bool {
    text.len() <= 64
        && text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

fn is_address(text: &str) -> bool {
    text.strip_prefix(UDP_SCHEME).unwrap_or(text).rsplit_once(':').is_some_and(|(host, port)| {
        (1..=253).contains(&host.len())
            && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:[]%".contains(&byte))
            && port.parse::<u16>().is_ok_and(|port| port != 0)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_cannot_break_a_log_line_or_a_path() {
        assert!("eu-west_1.a".parse::<Name>().is_ok());
        for bad in ["", "..", "a/b", "a\nb", "-rf", &"n".repeat(65)] {
            assert_eq!(bad.parse::<Name>(), Err(NameError::Name));
        }
    }

    #[test]
    fn addresses_need_a_host_and_a_port() {
        for good in ["127.0.0.1:1", "[::1]:7401", "n1.example.org:7401", "udp://n1:1"] {
            assert!(good.parse::<Address>().is_ok());
        }
        for bad in ["host", ":1", "host:0", "host:65536", "a b:1", "udp://:1", "tcp://n1:1"] {
            assert_eq!(bad.parse::<Address>(), Err(NameError::Address));
        }
    }
}
