//! What every test on real processes needs. The cluster itself is `recipe_local`'s.

use std::thread::sleep;
use std::time::{Duration, Instant};

use recipe_client::Config;
use recipe_client::blocking::Client;
use recipe_local::{Cluster, Settings};
use recipe_session::control::Status;

/// The binary under test.
pub const RECIPE: &str = env!("CARGO_BIN_EXE_recipe");
/// Only a test that fails waits this long.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// The defaults of `recipe up`, for the binary under test.
pub fn settings() -> Settings {
    Settings { binary: RECIPE.into(), ..Settings::default() }
}

/// A cluster that serves, in a temporary folder.
pub fn start(settings: Settings) -> Cluster {
    Cluster::temporary(&settings).unwrap_or_else(|error| panic!("{error}"))
}

/// The administrator's configuration.
pub fn config(cluster: &Cluster) -> Config {
    Config::load(cluster.client_path()).unwrap().timeout(PATIENCE)
}

/// The administrator's client.
pub fn connect(cluster: &Cluster) -> Client {
    Client::connect(config(cluster)).unwrap()
}

/// The index of the leading seat, once there is one.
pub fn leader(client: &Client) -> usize {
    let leader = |status: Status| status.members.iter().position(|member| member.role == "leader");
    eventually("a seat leads", || leader(client.status().unwrap()))
}

/// Asks until there is an answer.
#[track_caller]
pub fn eventually<T>(what: &str, mut ask: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(answer) = ask() {
            return answer;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        sleep(Duration::from_millis(10));
    }
}
