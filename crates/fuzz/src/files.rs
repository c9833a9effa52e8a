//! Configuration files and receipts, each put in an owner's folder and read as the program would.

use std::fs;
use std::path::Path;
use std::sync::LazyLock;

use recipe_attest::{Policy, Simulated};
use recipe_config::{
    CasFile, ClientFile, ClusterFile, ConfigError, NodeFile, OwnerDir, Plan, ReceiptFile, Spread,
};
use recipe_shield::{Entropy, Protection, VerifyKey};
use recipe_trust::Charter;
use recipe_wire::kv::Condition;
use serde::Deserialize;
use serde::de::value::{Error, SeqDeserializer};
use tempfile::TempDir;

use crate::Harness;

/// The length of a run of hexadecimal digits that no error may repeat: it could be a secret's.
const SECRET_DIGITS: usize = 16;
const SHARDED: [&str; 3] = ["cluster.toml", "client.toml", "seats/n1.toml"];

static RECEIPT_OWNER: LazyLock<String> = LazyLock::new(|| golden("receipt-owner.txt"));

macro_rules! kind {
    ($name:literal, $read:expr) => {
        Harness { check: |bytes| check($name, bytes, $read), seeds: || seeds($name) }
    };
}

pub const HARNESSES: &[Harness] = &[
    kind!("cluster.toml", |_, path| {
        ClusterFile::read(path)
            .map(|file| assert!(file.charters().iter().all(|charter| charter.validate().is_ok())))
    }),
    kind!("client.toml", |_, path| {
        ClientFile::read(path).map(|file| assert_eq!(file.shards().len(), file.routing().shards()))
    }),
    kind!("seats/n1.toml", |_, path| {
        NodeFile::read(path)
            .map(|file| assert!(file.shards.keys().all(|&shard| !file.contacts(shard).is_empty())))
    }),
    kind!("cas.toml", |_, path| CasFile::read(path).map(drop)),
    kind!("owner.toml", |folder, _| OwnerDir::open(folder.path.path()).map(drop)),
    kind!("authority.toml", |folder, _| {
        // A damaged record must never pass for none, or a second authority could be granted.
        folder.owner.authority(0).map(|authority| assert!(authority.is_some()))
    }),
    kind!("receipt.toml", |_, path| ReceiptFile::read(path).map(proves_no_other_write)),
];

thread_local! {
    static FOLDER: Folder = Folder::new();
}

/// The files of a provisioned cluster.
struct Folder {
    path: TempDir,
    owner: OwnerDir,
}

impl Folder {
    fn new() -> Self {
        let name = |text: &str| text.parse().expect("a name");
        let address = |text: &str| text.parse().expect("an address");
        let plan = Plan {
            durability: recipe_trust::Durability::Sync,
            protocol: name("raft"),
            protection: Protection::Confidential,
            capacity_bytes: Charter::CAPACITY_BYTES_DEFAULT,
            election_timeout_ms: Charter::ELECTION_TIMEOUT_MS_DEFAULT,
            lease_drift_percent: 0,
            policy: Policy::allowing([Simulated::claiming([7; 32]).build()]),
            cas: address("cas:1"),
            seats: vec![(name("n1"), address("n1:1")), (name("n2"), address("[::1]:2"))],
            spread: Spread::default(),
        };
        let path = TempDir::new().expect("a temporary folder");
        let owner = OwnerDir::create(path.path(), plan, &mut Entropy::from_seed(1));
        let owner = owner.expect("the plan is sound");
        owner.record_authority(0, owner.anchor().owner).expect("there is none yet");
        fs::write(path.path().join("receipt.toml"), golden("receipt.toml"))
            .expect("it is writable");
        Self { path, owner }
    }
}

/// Read and not included, since a package cannot be built from another's files.
fn golden(name: &str) -> String {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../config/tests/golden");
    fs::read_to_string(folder.join(name)).expect("the checkout has it")
}

fn proves_no_other_write(file: ReceiptFile) {
    let owner = VerifyKey::deserialize(SeqDeserializer::<_, Error>::new(RECEIPT_OWNER.lines()));
    let is_proven = file.verify(owner.expect("it is a key")).is_ok();
    let write = (&file.key[..], &file.value[..], file.condition);
    assert!(!is_proven || write == (b"greeting", b"hello", Condition::Absent), "a forgery passed");
}

/// A file is read, or else refused in one line that quotes no secret.
fn check(name: &str, bytes: &[u8], read: fn(&Folder, &Path) -> Result<(), ConfigError>) -> bool {
    let outcome = FOLDER.with(|folder| {
        let (path, kept) = (folder.path.path().join(name), folder.path.path().join("kept"));
        fs::rename(&path, &kept).and_then(|()| fs::write(&path, bytes)).expect("it is writable");
        let outcome = read(folder, &path);
        fs::remove_file(&path).and_then(|()| fs::rename(&kept, &path)).expect("it is writable");
        outcome
    });
    let Err(ConfigError { problem, .. }) = outcome else { return true };
    let message = problem.to_string();
    assert!(!message.is_empty() && !message.contains(char::is_control), "{message:?}");
    if message.starts_with("line ") {
        let mut runs = message.split(|character: char| !character.is_ascii_hexdigit());
        assert!(runs.all(|run| run.len() < SECRET_DIGITS), "{message:?}");
    }
    false
}

/// The file as it was written, as other editors would save it, and as it is with several shards.
fn seeds(name: &str) -> Vec<Vec<u8>> {
    let text = FOLDER.with(|folder| fs::read_to_string(folder.path.path().join(name)));
    let text = text.expect("the folder has the file");
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let little_endian = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big_endian = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let sharded = SHARDED.contains(&name).then(|| golden(&format!("sharded/{name}")).into());
    [text.into(), windows.into(), little_endian, big_endian].into_iter().chain(sharded).collect()
}
