//! The formats are fixed by the files in `golden`, which is an owner's folder.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use recipe_attest::{Policy, Simulated};
use recipe_config::{
    CasFile, ClientFile, ClusterFile, NodeFile, OwnerDir, Plan, Problem, ReceiptFile, Spread,
};
use recipe_shield::{Entropy, Keys, Protection, VerifyKey};
use recipe_trust::{Access, Grant};
use recipe_wire::kv::Condition;
use tempfile::{TempDir, tempdir};

fn golden(file: impl AsRef<Path>) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden").join(file)
}

fn text(file: &str) -> String {
    fs::read_to_string(golden(file)).unwrap()
}

fn plan() -> Plan {
    let seat = |n| (format!("n{n}").parse().unwrap(), format!("10.0.0.{n}:7401").parse().unwrap());
    Plan {
        durability: recipe_trust::Durability::Sync,
        protocol: "raft".parse().unwrap(),
        protection: Protection::Confidential,
        capacity_bytes: 1 << 30,
        election_timeout_ms: 300,
        lease_drift_percent: 0,
        policy: Policy::allowing([Simulated::claiming([7; 32]).build()]),
        cas: "10.0.0.9:7400".parse().unwrap(),
        seats: vec![seat(1), seat(2)],
        spread: Spread::default(),
    }
}

fn created() -> (TempDir, OwnerDir) {
    let dir = tempdir().unwrap();
    let owner = OwnerDir::create(dir.path(), plan(), &mut Entropy::from_seed(1)).unwrap();
    (dir, owner)
}

fn authority(seed: u64) -> VerifyKey {
    Keys::new(&Entropy::from_seed(seed).secret()).verify_key()
}

/// Reads `bytes` as a file, and gives an error as the user sees it after the path.
fn read<T>(
    reader: fn(PathBuf) -> Result<T, recipe_config::ConfigError>,
    bytes: impl AsRef<[u8]>,
) -> Result<T, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    reader(file.path().to_owned()).map_err(|error| error.problem.to_string())
}

#[test]
fn new_files_match_the_golden_ones_and_are_private() {
    let (dir, owner) = created();
    owner.record_authority(0, authority(2)).unwrap();
    for file in OwnerDir::files(plan().seats.iter().map(|(name, _)| name), 1) {
        let path = dir.path().join(&file);
        assert_eq!(fs::read_to_string(&path).unwrap(), text(file.to_str().unwrap()));
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn golden_files_describe_one_cluster() {
    let owner = OwnerDir::open(&golden("")).unwrap();
    let client = ClientFile::read(owner.client_path()).unwrap();
    let node = NodeFile::read(golden("seats/n1.toml")).unwrap();
    let cas = CasFile::read(owner.cas_path()).unwrap();
    assert_eq!([client.anchor(), node.anchor, cas.anchor()], [owner.anchor(); 3]);
    let credential = client.shards()[0].credential.verify(&owner.anchor().owner).unwrap();
    assert_eq!((credential.key, credential.access), (client.keys().link_key(), Access::Admin));
    assert_eq!(node.token.commitment(), owner.charter().seats[0].token);
    assert_eq!(node.contacts(0), [cas.listen().clone(), client.shards()[0].seats[1].clone()]);
    assert_eq!(owner.authority(0).unwrap(), Some(authority(2)));
}

#[test]
fn marks_line_endings_and_utf16_are_read() {
    let (unix, wanted) = (text("client.toml"), ClientFile::read(golden("client.toml")).unwrap());
    for text in [format!("\u{feff}{unix}"), unix.replace('\n', "\r\n"), unix.replace('\n', "\r")] {
        let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        for bytes in [utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), text.clone().into_bytes()] {
            let found = read(ClientFile::read, bytes).unwrap();
            assert_eq!(found.shards()[0].credential, wanted.shards()[0].credential);
        }
    }
}

#[test]
fn unreadable_bytes_are_refused_by_cause() {
    for (bytes, cause) in [
        (&b"version = 1\n# caf\xe9"[..], "line 2 is not UTF-8"),
        (b"\xff\xfev\0e", "broken UTF-16"),
        (b"\xff\xfe\0\0v\0\0\0", "UTF-32"),
        (&vec![b'#'; 1 << 20], "larger than 256 KiB"),
        (b"version =\xc2\xa01", "line 1: U+00A0 is not ASCII"),
        (b"", "missing key `version`"),
    ] {
        let error = read(CasFile::read, bytes).unwrap_err();
        assert!(error.starts_with(cause), "{error}");
    }
}

#[test]
fn misspelt_key_is_named_with_its_line() {
    for (key, line) in [("capacity_bytes", 8), ("measurement", 17), ("address", 30)] {
        let misspelt = text("cluster.toml").replacen(key, &key[1..], 1);
        let error = read(ClusterFile::read, misspelt).unwrap_err();
        assert!(error.starts_with(&format!("line {line}: unknown key `{}`", &key[1..])), "{error}");
    }
}

#[test]
fn newer_version_is_refused_before_its_new_keys() {
    let newer = text("cas.toml").replace("version = 1", "novel = true\nversion = 2");
    assert!(read(CasFile::read, newer).unwrap_err().starts_with("file version 2 is newer"));
}

#[test]
fn no_damage_makes_an_error_quote_the_secret() {
    let whole = text("seats/n1.toml");
    let (rest, line) = whole.trim_end().rsplit_once('\n').unwrap();
    let secret = line.split('"').nth(1).unwrap();
    let forms = ["token = S", "token = \"S", "token = \"Sx\"", "tokn = \"S\"", "S", "S = 1"];
    let misplaced = rest.replace("seats = [", &format!("seats = \"{secret}\" # "));
    let damaged = forms.map(|form| format!("{rest}\n{}", form.replace('S', secret)));
    for text in damaged.iter().chain([&misplaced]) {
        let error = read(NodeFile::read, text).unwrap_err();
        assert!(error.starts_with("line ") && !error.contains('\n'), "{error}");
        assert!((0..58).all(|start| !error.contains(&secret[start..start + 6])), "{error}");
    }
    assert!(read(NodeFile::read, rest).unwrap_err().starts_with("seat n1 has no token"));
}

#[test]
fn nothing_is_overwritten() {
    let (dir, owner) = created();
    let again = OwnerDir::create(dir.path(), plan(), &mut Entropy::from_seed(2));
    assert!(matches!(again.err().unwrap().problem, Problem::Exists));
    let client = ClientFile::read(owner.client_path()).unwrap();
    assert!(matches!(client.write(owner.cas_path()).unwrap_err().problem, Problem::Exists));
    assert_eq!(fs::read_to_string(owner.cas_path()).unwrap(), text("cas.toml"));
}

#[test]
fn unsound_plan_writes_nothing() {
    let dir = tempdir().unwrap();
    let plan = Plan { election_timeout_ms: 0, ..plan() };
    assert!(OwnerDir::create(dir.path(), plan, &mut Entropy::from_seed(1)).is_err());
    assert_eq!(dir.path().read_dir().unwrap().count(), 0);
}

#[test]
fn cluster_gets_one_authority() {
    let (_dir, owner) = created();
    assert_eq!(owner.authority(0).unwrap(), None);
    owner.record_authority(0, authority(2)).unwrap();
    owner.record_authority(0, authority(2)).unwrap();
    let rival = owner.record_authority(0, authority(3)).unwrap_err();
    assert!(matches!(rival.problem, Problem::Provisioned));
}

#[test]
fn name_is_issued_once_even_after_its_file_is_given_away() {
    let (dir, owner) = created();
    let issue = |name: &str, out: &Path| {
        (owner.issue(&name.parse().unwrap(), Access::Read, b"a/", out, &mut Entropy::from_seed(5)))
            .map_err(|error| error.problem)
    };
    let out = dir.path().join("app.toml");
    assert!(matches!(issue("app", &owner.cas_path()), Err(Problem::Exists)));
    issue("app", &out).unwrap();
    fs::remove_file(&out).unwrap();
    assert!(matches!(issue("app", &out), Err(Problem::Issued(_))));
    assert!(matches!(issue("admin", &out), Err(Problem::Issued(_))));
}

#[test]
fn policy_is_edited_by_hand_and_checked() {
    let minimum = "{ product = \"Genoa\", bootloader = 9, tee = 0, snp = 23, microcode = 72 }";
    let edited = (text("cluster.toml").replace("tcb_min = []", &format!("tcb_min = [{minimum}]")))
        .replace("allow_tcb = []", "allow_tcb = [\"SWHardeningNeeded\"]");
    let policy = read(ClusterFile::read, &edited).unwrap().charters()[0].policy.clone();
    assert_eq!((policy.amd.tcb_min[0].snp, policy.intel.allow_tcb.len()), (23, 1));
    for (from, to, cause) in [
        ("SWHardeningNeeded", "Revoked", "unknown variant `Revoked`"),
        ("\"simulated\"", "\"snp\"", "for snp has 96 hexadecimal digits, not 64"),
        ("collateral_floor = 0", "", "missing key `collateral_floor`"),
    ] {
        let error = read(ClusterFile::read, edited.replace(from, to)).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn rotation_reaches_the_administrator_and_later_credentials_and_never_goes_back() {
    let (dir, owner) = created();
    owner.record_authority(0, authority(1)).unwrap();
    for serial in [3, 2] {
        let grant = Grant {
            charter: owner.charter().clone(),
            authority: authority(serial),
            serial,
            generation: serial - 1,
        };
        owner.record_rotation(0, &grant).unwrap();
    }
    assert_eq!(owner.generation(0).unwrap(), 2);
    let (name, out) = ("app".parse().unwrap(), dir.path().join("app.toml"));
    owner.issue(&name, Access::Read, b"", &out, &mut Entropy::from_seed(5)).unwrap();
    for path in [owner.client_path(), out] {
        assert_eq!(ClientFile::read(&path).unwrap().shards()[0].authority, 3);
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn generation_that_served_counts_as_started() {
    let (_dir, owner) = created();
    owner.record_authority(0, authority(1)).unwrap();
    owner.record_service(0, 1).unwrap();
    assert_eq!(owner.generation(0).unwrap(), 1);
}

#[test]
fn golden_receipt_proves_its_write_and_is_written_back_unchanged() {
    let file = ReceiptFile::read(golden("receipt.toml")).unwrap();
    assert_eq!((&file.key[..], &file.value[..]), (&b"greeting"[..], &b"hello"[..]));
    assert_eq!(file.condition, Condition::Absent);
    let owner = serde::Deserialize::deserialize(toml::Value::from(text("receipt-owner.txt")));
    assert_eq!(file.verify(owner.unwrap()).unwrap().signer.seat.as_str(), "n1");
    let dir = tempdir().unwrap();
    file.write(dir.path().join("copy")).unwrap();
    assert_eq!(fs::read_to_string(dir.path().join("copy")).unwrap(), text("receipt.toml"));
}

/// Shards 0 and 2 are on the first seat, and shard 1 on the second.
fn sharded_plan() -> Plan {
    Plan { spread: Spread { shards: 3, replicas: Some(1) }, ..plan() }
}

#[test]
fn sharded_files_match_the_golden_ones() {
    let dir = tempdir().unwrap();
    OwnerDir::create(dir.path(), sharded_plan(), &mut Entropy::from_seed(1)).unwrap();
    for file in ["cluster.toml", "cas.toml", "client.toml", "seats/n1.toml", "seats/n2.toml"] {
        let written = fs::read_to_string(dir.path().join(file)).unwrap();
        assert_eq!(written, text(&format!("sharded/{file}")));
    }
}

#[test]
fn each_shard_has_its_own_id_ports_and_credential() {
    let cluster = ClusterFile::read(golden("sharded/cluster.toml")).unwrap();
    let client = ClientFile::read(golden("sharded/client.toml")).unwrap();
    let addresses = ["10.0.0.1:7401", "10.0.0.2:7402", "10.0.0.1:7403"];
    for (shard, address) in addresses.into_iter().enumerate() {
        let (charter, access) = (&cluster.charters()[shard], &client.shards()[shard]);
        let credential = access.credential.verify(&client.anchor().owner).unwrap();
        let id = client.anchor().of_shard(shard).cluster;
        assert_eq!([charter.cluster, credential.cluster], [id; 2]);
        assert_eq!([&charter.seats[0].address, &access.seats[0]].map(|a| a.as_str()), [address; 2]);
    }
    let node = NodeFile::read(golden("sharded/seats/n1.toml")).unwrap();
    assert!(node.shards.keys().eq(&[0, 2]));
    assert_eq!(node.contacts(2), ["10.0.0.9:7402".parse().unwrap()]);
}

#[test]
fn client_file_whose_routing_was_altered_is_refused() {
    let whole = text("sharded/client.toml");
    for (altered, cause) in [
        (whole.replace("routing = \"", "routing = \"00"), "not signed by this cluster's owner"),
        (whole.replace("routing = ", "# "), "lists 3 shards, and routes to 1"),
        (whole.rsplit_once("[[shards]]").unwrap().0.into(), "lists 2 shards, and routes to 3"),
        (format!("authority = 1\n{whole}"), "belong under each [[shards]]"),
    ] {
        let error = read(ClientFile::read, altered).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn shards_whose_ports_would_meet_or_run_out_are_refused() {
    let whole = text("sharded/cluster.toml");
    for (address, cause) in [("10.0.0.1:7402", "keep them 3 apart"), ("a:65535", "no port")] {
        let error = read(ClusterFile::read, whole.replace("10.0.0.2:7401", address)).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn each_shard_has_its_own_authority() {
    let dir = tempdir().unwrap();
    let owner = OwnerDir::create(dir.path(), sharded_plan(), &mut Entropy::from_seed(1)).unwrap();
    (0..3).for_each(|shard| owner.record_authority(shard, authority(shard as u64)).unwrap());
    let grant = Grant {
        charter: owner.charters()[1].clone(),
        authority: authority(9),
        serial: 4,
        generation: 0,
    };
    owner.record_rotation(1, &grant).unwrap();
    let client = ClientFile::read(owner.client_path()).unwrap();
    assert!(client.shards().iter().map(|shard| shard.authority).eq([0, 4, 0]));
}
