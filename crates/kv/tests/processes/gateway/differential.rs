//! Seeded sequences of commands, whose replies must equal those of `redis-server`.

use std::os::unix::net::UnixStream;
use std::process::Command;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::redis::{Connection, Reply, encode};
use super::{has, serve};
use crate::harness::eventually;
use crate::run::Run;

/// A word in capitals that is no command or option stands for a random one of its kind.
#[rustfmt::skip]
const FORMS: &[&str] = &[
    "GET K", "get K", "SET K V", "SET K V", "SET K N", "SET K V SETTING", "SET K V SETTING SETTING",
    "SET K V SETTING SETTING SETTING", "SETNX K V", "SETEX K SECONDS V", "PSETEX K MS V", "GETDEL K",
    "DEL K", "DEL K K K", "UNLINK K K", "EXISTS K", "EXISTS K K K", "MGET K", "MGET K K K",
    "MSET K V", "MSET K V K N", "MSET K V K", "APPEND K V", "STRLEN K", "INCR K", "DECR K",
    "INCRBY K N", "DECRBY K N", "EXPIRE K SECONDS", "PEXPIRE K MS", "EXPIRE K SECONDS WHEN",
    "PEXPIRE K MS WHEN WHEN", "TTL K", "TTL K", "PTTL K", "PERSIST K", "TYPE K", "KEYS PATTERN",
    "DBSIZE", "RARE", "MULTI", "MULTI", "EXEC", "EXEC", "EXEC", "WATCH K", "WATCH K K", "UNWATCH",
];
#[rustfmt::skip]
const RARE: &[&str] = &[
    "FLUSHDB", "FLUSHALL ASYNC", "FLUSHDB V", "DISCARD", "DISCARD", "PING", "PING V", "PING V V",
    "ECHO V", "SELECT N", "GET", "SET K", "TTL K K", "EXEC K", "NOSUCH K V", "SCAN x",
    "SCAN 0 COUNT 0", "SCAN 0 COUNT x", "SCAN 0 MATCH", "SCAN 0 V V", "CLIENT SETNAME K",
    "CLIENT GETNAME", "AUTH K", "AUTH default K", "AUTH K K", "HELLO 4", "HELLO x", "HELLO 3 K",
    "CONFIG GET appendonly", "CONFIG GET nosuch",
];
#[rustfmt::skip]
const SETTINGS: &[&str] = &[
    "NX", "XX", "GET", "get", "KEEPTTL", "EX SECONDS", "px MS", "EXAT 9000000050",
    "PXAT 9100000050000", "EX", "V",
];
const KEYS: &[&str] = &["a", "b", "ab", "a*", "k-1", "k]", "é", "line\r\nbreak"];
const VALUES: &[&str] = &["", "0", "7", "-", "text", "01", "+1", "1.5", "with\r\n\0", " 1"];
const NUMBERS: &[&str] = &["0", "-1", "40", "9223372036854775807", "-9223372036854775808", "x"];
const PATTERNS: &[&str] =
    &["*", "a*", "?", "a\\*", "*b*", "[ab]", "[^a]*", "k[\\]]", "[c-a]?", "k-[0-9", "*a*k", "[]"];
const BAD_TIMES: &[&str] = &["0", "-5", "x", "9223372036854775807"];
/// Times to live count from different moments, which are never this many milliseconds apart.
const SKEW_MAX: u64 = 60_000;

struct Generator {
    rng: ChaCha8Rng,
    lifetimes: u64,
}

impl Generator {
    fn choose(&mut self, forms: &[&str]) -> Vec<String> {
        let form = forms.choose(&mut self.rng).unwrap();
        form.split(' ').flat_map(|word| self.expand(word)).collect()
    }

    fn expand(&mut self, word: &str) -> Vec<String> {
        let choices = match word {
            "RARE" => return self.choose(RARE),
            "SETTING" => return self.choose(SETTINGS),
            "SECONDS" | "MS" if self.rng.random_bool(0.1) => BAD_TIMES,
            "SECONDS" => return vec![self.lifetime_seconds().to_string()],
            "MS" => return vec![(self.lifetime_seconds() * 1000).to_string()],
            "K" => KEYS,
            "V" => VALUES,
            "N" => NUMBERS,
            "PATTERN" => PATTERNS,
            "WHEN" => &["NX", "XX", "GT", "lt", "NEVER"],
            _ => &[word],
        };
        vec![choices.choose(&mut self.rng).unwrap().to_string()]
    }

    /// Far apart and in no order, so that no reply depends on the moment.
    fn lifetime_seconds(&mut self) -> u64 {
        self.lifetimes += 1;
        (1 + self.lifetimes * 7919 % 10_007) * 1000
    }
}

fn agree(command: &[String], ours: &Reply, theirs: &Reply, queued: &[Vec<String>]) -> bool {
    let sorted =
        |elements: &[Reply]| elements.iter().cloned().collect::<std::collections::BTreeSet<_>>();
    let number = |line: &str| line.strip_prefix(':')?.parse::<u64>().ok();
    match (command[0].as_str(), ours, theirs) {
        ("EXEC", Reply::Nested('*', ours), Reply::Nested('*', theirs)) => {
            let mut each = queued.iter().zip(ours).zip(theirs);
            ours.len() == theirs.len() && each.all(|((command, a), b)| agree(command, a, b, &[]))
        }
        ("KEYS", Reply::Nested('*', ours), Reply::Nested('*', theirs)) => {
            ours.len() == theirs.len() && sorted(ours) == sorted(theirs)
        }
        (name @ ("TTL" | "PTTL"), Reply::Line(ours), Reply::Line(theirs))
            if let Some((ours, theirs)) = number(ours).zip(number(theirs)) =>
        {
            ours.abs_diff(theirs) <= if name == "TTL" { SKEW_MAX / 1000 } else { SKEW_MAX }
        }
        _ => ours == theirs,
    }
}

#[test]
fn replies_equal_those_of_redis_in_both_protocol_versions() {
    if !has("redis-server") {
        return;
    }
    let (cluster, gateway) = serve();
    let socket = cluster.dir().join("redis.sock");
    let mut redis = Command::new("redis-server");
    redis.args(["--port", "0", "--save", "", "--databases", "1", "--unixsocket"]).arg(&socket);
    let _redis = redis.current_dir(cluster.dir()).start();
    let to_redis =
        || Connection::new(eventually("Redis listens", || UnixStream::connect(&socket).ok()));

    for seed in 0..6 {
        let mut generator = Generator { rng: ChaCha8Rng::seed_from_u64(seed), lifetimes: 0 };
        // Two clients take turns, so that each can disturb what the other watches.
        let mut clients = [2, 3].map(|version| {
            let (mut ours, mut theirs) = (gateway.connect(), to_redis());
            for line in [&format!("HELLO {version}"), "FLUSHALL"] {
                assert_eq!(ours.call(line).text().get(..13), theirs.call(line).text().get(..13));
            }
            (ours, theirs, Vec::new())
        });
        for _ in 0..400 {
            let (ours, theirs, queued) = &mut clients[generator.rng.random_range(0..2)];
            let length = generator.rng.random_range(1..10);
            let pipeline: Vec<_> = (0..length).map(|_| generator.choose(FORMS)).collect();
            let bytes: String = pipeline.iter().map(|command| encode(command)).collect();
            ours.send(&bytes);
            theirs.send(&bytes);
            for command in pipeline {
                let (our, their) = (ours.reply(), theirs.reply());
                let is_same = agree(&command, &our, &their, queued);
                assert!(is_same, "seed {seed}: {queued:?} {command:?}\n{our:?}\n{their:?}");
                match (command[0].as_str(), their.text().as_str()) {
                    ("MULTI", "+OK") => queued.clear(),
                    (_, "+QUEUED") => queued.push(command),
                    _ => {}
                }
            }
        }
        let (mut ours, mut theirs) = (gateway.connect(), to_redis());
        let patterns = PATTERNS.iter().map(|pattern| format!("MATCH {pattern} COUNT 2"));
        for options in patterns.chain(["TYPE string".into(), "TYPE list".into()]) {
            assert_eq!(ours.scan(&options), theirs.scan(&options), "seed {seed}: {options}");
        }
    }
}
