//! `import` and `export`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::process::Command;

use super::{PAIRS, export, import, numbered, run, shaped, small};
use crate::harness::{RECIPE, connect};
use crate::run::{Run, admin, input, value};

#[test]
fn windows_file_is_imported_and_exported_in_key_order() {
    let cluster = shaped("raft", 1, 3);
    let stale = r#"{"key":"greeting","value":"overwritten"}"#;
    let past = r#"{"key":"past","value":"","expires_at_ms":1000000000000}"#;
    let lines: Vec<_> = [stale, past].into_iter().chain(PAIRS.lines().rev()).collect();
    fs::write(cluster.dir().join("in"), format!("\u{feff}{}", lines.join("\r\n\r\n"))).unwrap();
    assert_eq!(run(&cluster, "import in").ok(), "imported 6 keys; left out 1 that had expired\n");
    assert_eq!(run(&cluster, "get avatar").exits(0).stdout, b"\x89PNG\r\n\x1a\n");
    assert_eq!(value(&connect(&cluster), "greeting"), "grüß \"dich\"\n");

    assert_eq!(run(&cluster, "export out").ok(), "exported 5 keys\n");
    run(&cluster, "export out --prefix av").fails(2, "out: exists already");
    assert_eq!(fs::read_to_string(cluster.dir().join("out")).unwrap(), PAIRS);
    assert!(run(&cluster, "export --prefix av").ok().lines().eq(PAIRS.lines().nth(2)));
}

#[test]
fn bad_line_stops_a_file_before_its_first_line_and_a_pipe_at_that_line() {
    let (cluster, good) = (small(), numbered(2, 10));
    let lines = format!("{good}\noops\n{PAIRS}");
    fs::write(cluster.dir().join("in"), &lines).unwrap();
    run(&cluster, "import in").fails(2, "in: line 4: expected one object");
    assert_eq!(export(&cluster), "");

    let (reader, mut writer) = io::pipe().unwrap();
    writer.write_all(lines.as_bytes()).unwrap();
    run(&cluster, "import -").stdin(reader).fails(2, "some keys may have been written");
    assert_eq!(export(&cluster), good);
}

#[test]
fn line_that_the_cluster_refuses_is_named() {
    let cluster = shaped("abd", 1, 1);
    let import = |flags| {
        let mut command = run(&cluster, &format!("import - {flags}"));
        command.stdin(input(PAIRS.as_bytes()));
        command
    };
    import("").fails(1, "--drop-expiry");
    assert_eq!(export(&cluster), "");
    admin(&cluster, "credential issue part --role write --prefix av --dir . --out part.toml").ok();
    import("--drop-expiry --config part.toml").fails(1, "line 1: the key is outside the prefix");
    assert_eq!(import("--drop-expiry").ok(), "imported 5 keys\n");
}

#[test]
fn export_minds_a_full_disk_and_not_a_reader_that_has_left() {
    let cluster = small();
    import(&cluster, PAIRS);
    let full = File::options().write(true).open("/dev/full").unwrap();
    run(&cluster, "export").stdout(full).fails(3, "standard output: cannot write");
    assert_eq!(run(&cluster, "export").stdout(io::pipe().unwrap().1).exits(0).stderr, b"");
}

#[test]
fn progress_shows_on_a_terminal_and_nowhere_else() {
    let cluster = small();
    fs::write(cluster.dir().join("in"), PAIRS).unwrap();
    assert_eq!(run(&cluster, "import in").exits(0).stderr, b"");
    for (line, stage) in [
        ("import in", "writing"),
        ("export out", "copying"),
        ("backup backup", "copying"),
        ("restore backup", "verifying"),
    ] {
        let line = format!("\"$RECIPE\" {line} --config client.toml --timeout 30");
        let mut script = Command::new("script");
        script.args(["--quiet", "--return", "--command", &line, "/dev/null"]);
        let screen =
            script.current_dir(cluster.dir()).envs([("RECIPE", RECIPE), ("TERM", "xterm")]).ok();
        assert!(screen.contains(&format!("{stage:10} [")), "{screen:?}");
    }
}
