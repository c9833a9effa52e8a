//! HTTP, with retries.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use ureq::Agent;
use ureq::http::{HeaderMap, Uri};
use ureq::tls::TlsConfig;

use crate::Error;

const BODY_BYTES_MAX: u64 = 64 << 10;
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(20);
const PAUSE_MIN: Duration = Duration::from_millis(100);
const PAUSE_MAX: Duration = Duration::from_secs(10);

/// A vendor's service or a cache of it. No other host is contacted: no proxy, and no redirect.
pub struct Service {
    agent: Agent,
    base: String,
    deadline: Instant,
}

/// A successful answer.
pub(crate) struct Answer {
    url: String,
    headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Service {
    /// The service at `url`, which has `patience` for all requests together.
    ///
    /// A PCCS often has a self-signed certificate, so `check_tls` may be off.
    pub fn new(url: &str, patience: Duration, check_tls: bool) -> Result<Self, Error> {
        let is_http = |uri: Uri| matches!(uri.scheme_str(), Some("http" | "https"));
        if !url.parse().is_ok_and(is_http) {
            return Err(Error::Request(
                "the URL must be http://HOST[:PORT] or https://HOST[:PORT]",
            ));
        }
        #[expect(deprecated, reason = "collateral is public, so it needs no post-quantum secrecy")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(provider)
            .disable_verification(!check_tls);
        let config = Agent::config_builder().http_status_as_error(false).tls_config(tls.build());
        // Intel's own configuration files name a PCCS with the path of its API.
        let base = url.trim_end_matches('/').trim_end_matches("/sgx/certification/v4");
        Ok(Self {
            agent: config.proxy(None).max_redirects(0).build().into(),
            base: base.to_owned(),
            deadline: Instant::now() + patience,
        })
    }

    pub(crate) fn get(&self, path: &str) -> Result<Answer, Error> {
        let (url, mut backoff) = (format!("{}{path}", self.base), PAUSE_MIN);
        loop {
            let (cause, asked_pause) = match self.attempt(&url) {
                Ok((200, answer)) => return Ok(answer),
                Ok((status @ (408 | 429 | 500..), answer)) => {
                    (format!("HTTP status {status}"), answer.retry_after())
                }
                Ok((status, _)) => return Err(Error::Status { url, status }),
                Err(ureq::Error::BodyExceedsLimit(_)) => return Err(Error::Answer(url)),
                Err(error) => (error.to_string(), None),
            };
            let pause = asked_pause.unwrap_or_default().max(backoff);
            if pause >= self.time_left() {
                return Err(Error::Unavailable { url, cause });
            }
            thread::sleep(pause);
            backoff = PAUSE_MAX.min(backoff * 2);
        }
    }

    fn attempt(&self, url: &str) -> Result<(u16, Answer), ureq::Error> {
        let timeout = Some(self.time_left().min(ATTEMPT_TIMEOUT));
        let request = self.agent.get(url).config().timeout_global(timeout).build();
        let (head, mut body) = request.call()?.into_parts();
        let body = body.with_config().limit(BODY_BYTES_MAX).read_to_vec()?;
        Ok((head.status.as_u16(), Answer { url: url.to_owned(), headers: head.headers, body }))
    }

    fn time_left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }
}

impl Answer {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// The body as DER, which services also send as PEM or in hexadecimal.
    pub fn der(&self) -> Vec<u8> {
        let from_pem = || pem::parse(&self.body).ok().map(pem::Pem::into_contents);
        let decoded = hex::decode(self.body.trim_ascii()).ok().or_else(from_pem);
        decoded.unwrap_or_else(|| self.body.clone())
    }

    pub fn unexpected(&self) -> Error {
        Error::Answer(self.url.clone())
    }

    fn retry_after(&self) -> Option<Duration> {
        self.header("Retry-After")?.parse().ok().map(Duration::from_secs)
    }
}
