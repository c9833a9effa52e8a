//! Proof that a dialler receives at its address, which costs the listener no state.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ring::hmac;

use super::layout::{Cookie, First, Route};
use crate::Secret;

/// A cookie is good in the period in which it was made, and in the next.
const PERIOD_SECONDS: u64 = 10;

pub struct Cookies(hmac::Key);

/// What a cookie vouches for.
#[derive(Clone, Copy)]
pub struct Visitor<'a> {
    pub address: SocketAddr,
    pub route: Route,
    pub first: &'a First,
}

impl Cookies {
    pub fn new(secret: &Secret) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, &secret.0))
    }

    pub fn make(&self, now: Duration, visitor: Visitor<'_>) -> Cookie {
        let tag = hmac::sign(&self.0, &visitor.text(now.as_secs() / PERIOD_SECONDS));
        tag.as_ref().try_into().expect("SHA-256 has 32 bytes")
    }

    pub fn is_good(&self, now: Duration, visitor: Visitor<'_>, cookie: &Cookie) -> bool {
        let period = now.as_secs() / PERIOD_SECONDS;
        [period, period.wrapping_sub(1)]
            .into_iter()
            .any(|period| hmac::verify(&self.0, &visitor.text(period), cookie).is_ok())
    }
}

impl Visitor<'_> {
    fn text(self, period: u64) -> Vec<u8> {
        let host = match self.address.ip() {
            IpAddr::V4(host) => host.to_ipv6_mapped(),
            IpAddr::V6(host) => host,
        };
        let (period, port) = (period.to_le_bytes(), self.address.port().to_le_bytes());
        [&period[..], &host.octets(), &port, &self.route.to_bytes(), self.first].concat()
    }
}
