//! Who may do what.

use std::fs;

use recipe_local::Settings;

use crate::harness::{settings, start};
use crate::run::{Run, admin, rewrite};

#[test]
fn foreign_credential_and_foreign_cluster_are_refused() {
    let [ours, theirs] = [(); 2].map(|()| start(Settings { replicas: 1, ..settings() }));
    let their_file = fs::read_to_string(theirs.client_path()).unwrap();
    let take_theirs = |from: &str, key: &str, to: &str| {
        let line = their_file.lines().find(|line| line.starts_with(key)).unwrap();
        rewrite(&ours.dir().join(from), key, line, &ours.dir().join(to));
    };
    take_theirs("client.toml", "key", "stolen.toml");
    take_theirs("stolen.toml", "credential", "foreign.toml");
    take_theirs("client.toml", "seats", "misled.toml");
    admin(&ours, "put k v --config stolen.toml").fails(1, "not issued for this key");
    admin(&ours, "put k v --config foreign.toml").fails(1, "by this cluster's owner");
    admin(&ours, "put k v --config misled.toml").fails(1, "does not belong to this cluster");
    assert_eq!([&ours, &theirs].map(|cluster| admin(cluster, "scan").ok()), ["", ""]);
}

#[test]
fn role_and_prefix_bind_until_the_credential_is_revoked() {
    let cluster = start(settings());
    let run = |line: &str| admin(&cluster, line);
    let issue = |line: &str| run(&format!("credential issue --dir . {line}"));
    assert_eq!(issue("app --role write --prefix app/").ok(), "./credentials/app.toml\n");
    issue("audit --role read --out audit.toml").ok();
    issue("app --role admin --out again.toml").fails(1, "issued before");
    let app = |line: &str| run(&format!("{line} --config credentials/app.toml"));
    let audit = |line: &str| run(&format!("{line} --config audit.toml"));

    run("put other v").ok();
    app("put app/k v").ok();
    app("get other").fails(1, "outside the prefix");
    assert_eq!(app("scan").ok(), "app/k\tv\n");
    app("credential revoke audit").fails(1, "does not allow");
    audit("del other").fails(1, "does not allow");

    run("credential revoke app").ok();
    app("get app/k").fails(1, "revoked");
    assert_eq!(audit("get other").ok(), "v");
}
