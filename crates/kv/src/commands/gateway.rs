//! Redis clients' way into a cluster.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::thread::sleep;
use std::time::Duration;

use clap::Args;
use recipe_gateway::{Access, Endpoint, Error, Password, Tls};

use crate::arguments::ClientFlags;
use crate::exit::{Failure, Outcome};
use crate::logging::LogFlags;
use crate::output;
use crate::process::Interrupt;

const POLL: Duration = Duration::from_millis(50);

/// Serve the cluster to Redis clients, until interrupted
///
/// Run it beside the application: it holds a credential, and sees keys and values in the clear.
#[derive(Args)]
#[command(after_help = "\
Example:
  recipe gateway --listen 127.0.0.1:6380 &
  redis-cli -p 6380 set greeting hello
  recipe gateway --listen 10.0.0.5:6379 --password-file password \\
    --tls-cert gateway.crt --tls-key gateway.key")]
pub struct Gateway {
    #[command(flatten)]
    client: ClientFlags,
    /// Where to listen. Port 0 picks a free one. Any address but loopback needs a password and TLS
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:6379")]
    listen: SocketAddr,
    /// Listen on this Unix socket instead
    #[arg(long, value_name = "PATH", conflicts_with = "listen")]
    socket: Option<PathBuf>,
    /// A file with the password that clients must give
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Speak only TLS, with the certificate chain in this PEM file
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM form
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    #[command(flatten)]
    log: LogFlags,
}

impl Gateway {
    pub fn run(self) -> Outcome {
        self.log.start();
        let access = Access {
            password: self.password_file.as_deref().map(Password::load).transpose()?,
            tls: self
                .tls_cert
                .zip(self.tls_key)
                .map(|(cert, key)| Tls::load(&cert, &key))
                .transpose()?,
        };
        let endpoint = self.socket.map_or(Endpoint::Tcp(self.listen), Endpoint::Unix);
        let gateway = recipe_gateway::Gateway::bind(endpoint, access)?;
        let endpoint = gateway.endpoint();
        let _running = gateway.start(self.client.load()?, self.client.timeout)?;
        let interrupt = Interrupt::catch();
        output::line(format_args!("serving Redis clients on {endpoint}"))?;
        while !interrupt.has_come() {
            sleep(POLL);
        }
        Ok(())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Cluster(error) => error.into(),
            Error::Exposed(_) => {
                Self::usage(error).advise("pass --password-file, --tls-cert and --tls-key")
            }
            Error::Listen(..) | Error::File(..) => Self::usage(error),
            Error::System(_) => Self::unavailable(error),
        }
    }
}
