//! The client library against clusters of real processes.

mod harness;

use std::fmt::Debug;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use recipe_client::{Batch, Client, Config, Error, ErrorKind};
use recipe_local::{Cluster, Replica, Settings};
use tokio::runtime::Runtime;
use tokio::task::JoinSet;

const KEY_BYTES_MAX: usize = 4 << 10;
const VALUE_BYTES_MAX: usize = 8 << 20;
/// The deadline of calls that cannot succeed.
const BRIEF: Duration = Duration::from_millis(300);

async fn start() -> (Cluster, Client) {
    let cluster = harness::start(harness::settings());
    let client = Client::connect(harness::config(&cluster)).await.unwrap();
    (cluster, client)
}

/// Runs `count` calls at once, each in its own task.
async fn together<F>(
    client: &Client,
    count: usize,
    call: impl Fn(Client, usize) -> F,
) -> Vec<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    (0..count).map(|index| call(client.clone(), index)).collect::<JoinSet<_>>().join_all().await
}

async fn value(client: &Client, key: impl AsRef<[u8]>) -> Option<Vec<u8>> {
    client.get(key).await.unwrap().map(|entry| entry.into_value())
}

/// Bytes that differ by position and by seed.
fn pattern(seed: usize, length: usize) -> Vec<u8> {
    (0..length).map(|at| (at % 251 + seed) as u8).collect()
}

#[track_caller]
fn assert_fails(result: Result<impl Debug, Error>, kind: ErrorKind, text: &str) {
    let error = result.unwrap_err();
    assert_eq!(
        (error.kind(), error.had_no_effect()),
        (kind, kind != ErrorKind::Unknown),
        "{error}"
    );
    assert!(error.to_string().contains(text), "{error}");
}

#[tokio::test]
async fn values_are_written_read_and_deleted() {
    let (_cluster, client) = start().await;
    let client = client.with_timeout(Duration::MAX);
    for (key, bytes) in [(&b"key"[..], &b"value"[..]), (b"", b""), (b"\0\xff", b"\r\n\0")] {
        assert_eq!(client.get(key).await.unwrap(), None);
        let version = client.put(key, bytes).await.unwrap();
        let entry = client.get(key).await.unwrap().unwrap();
        assert_eq!((entry.value(), entry.version()), (bytes, version));
        assert!(client.delete(key).await.unwrap());
        assert!(!client.delete(key).await.unwrap());
        assert!(client.put(key, bytes).await.unwrap() > version);
    }
}

#[tokio::test]
async fn one_of_many_conditional_writes_wins() {
    let (_cluster, client) = start().await;
    let claims =
        together(&client, 50, async |client, _| client.put_if_absent("k", "a").await).await;
    let (won, lost): (Vec<_>, Vec<_>) = claims.into_iter().partition(Result::is_ok);
    let [Ok(version)] = won[..] else { panic!("{} claims won", won.len()) };
    lost.into_iter().for_each(|claim| assert_fails(claim, ErrorKind::ConditionFailed, "condition"));
    client.put_if_version("k", "b", version).await.unwrap();
    assert_fails(client.put_if_version("k", "c", version).await, ErrorKind::ConditionFailed, "");
    assert_eq!(value(&client, "k").await.unwrap(), b"b");
}

#[tokio::test]
async fn counters_are_decimal_and_never_wrap() {
    let (_cluster, client) = start().await;
    assert_eq!(client.increment("n", -3).await.unwrap(), -3);
    assert_fails(client.increment("n", i64::MIN).await, ErrorKind::Refused, "overflow");
    assert_eq!(value(&client, "n").await.unwrap(), b"-3");
    client.put("n", "three").await.unwrap();
    assert_fails(client.increment("n", 1).await, ErrorKind::Refused, "integer");
}

#[tokio::test]
async fn batch_makes_all_of_its_writes_or_none() {
    let (_cluster, client) = start().await;
    let version = client.put("old", "v").await.unwrap();
    let rename = Batch::new().require_absent("new").delete("old").put("new", "v");
    let outdated = rename.clone().require_version("old", version + 1);
    assert_fails(client.atomic(outdated).await, ErrorKind::ConditionFailed, "condition");
    assert!(value(&client, "old").await.is_some() && value(&client, "new").await.is_none());
    let last = client.atomic(rename.require_version("old", version)).await.unwrap();
    assert_eq!(value(&client, "old").await, None);
    assert_eq!(client.get("new").await.unwrap().unwrap().version(), last);
}

#[tokio::test]
async fn scan_pages_through_a_prefix_in_order() {
    let (_cluster, client) = start().await;
    let key = |index: usize| format!("p/{index:04}").into_bytes();
    let bytes = |index: usize| pattern(index, if index % 1200 == 7 { 2 << 20 } else { 9 });
    together(
        &client,
        2500,
        |client, at| async move { client.put(key(at), bytes(at)).await.unwrap() },
    )
    .await;
    client.atomic(Batch::new().put("p", "before").put("q", "after")).await.unwrap();
    let (mut scan, mut pages) = (client.scan("p/"), Vec::new());
    while let Some(page) = scan.next_page().await.unwrap() {
        pages.push(page);
    }
    assert!(pages.len() > 3 && pages.iter().all(|page| !page.is_empty()));
    let found = pages.into_iter().flatten().map(|(key, entry)| (key, entry.into_value()));
    assert!(found.eq((0..2500).map(|index| (key(index), bytes(index)))));
    assert_eq!(scan.next_page().await.unwrap(), None);
    assert_eq!(client.scan("none/").next_page().await.unwrap(), None);
}

#[tokio::test]
async fn longest_key_and_value_are_stored() {
    let (_cluster, client) = start().await;
    let (key, long) = (pattern(0, KEY_BYTES_MAX), pattern(1, VALUE_BYTES_MAX));
    client.put(&key, &long).await.unwrap();
    assert!(value(&client, &key).await.unwrap() == long);
    client.atomic(Batch::new().put("a", &long).put("b", &long[64..])).await.unwrap();
    assert!(value(&client, "b").await.unwrap() == long[64..]);
}

#[tokio::test]
async fn limits_are_refused_by_name_without_asking_the_cluster() {
    let (cluster, client) = start().await;
    drop(cluster);
    let (key, long) = (vec![0; KEY_BYTES_MAX + 1], vec![0; VALUE_BYTES_MAX + 1]);
    assert_fails(client.get(&key).await, ErrorKind::Refused, "4 KiB");
    assert_fails(client.put(&key, "").await, ErrorKind::Refused, "4 KiB");
    assert_fails(client.delete(&key).await, ErrorKind::Refused, "4 KiB");
    assert_fails(client.increment(&key, 1).await, ErrorKind::Refused, "4 KiB");
    assert_fails(client.scan(&key).next_page().await, ErrorKind::Refused, "4 KiB");
    assert_fails(client.put("k", &long).await, ErrorKind::Refused, "8 MiB");
    for (batch, limit) in [
        (Batch::new().require_absent(&key).put("k", ""), "4 KiB"),
        (Batch::new().put("k", &long), "8 MiB"),
        (Batch::new().put("a", &long[1..]).put("b", &long[1..]), "16 MiB"),
    ] {
        assert_fails(client.atomic(batch).await, ErrorKind::Refused, limit);
    }
}

#[tokio::test]
async fn many_large_reads_at_once_each_get_their_own_value() {
    let (_cluster, client) = start().await;
    let lengths = [VALUE_BYTES_MAX, 700 << 10, 300 << 10, 100 << 10, 10];
    let values: Arc<[_]> = lengths.iter().enumerate().map(|(at, &n)| pattern(at, n)).collect();
    for (key, bytes) in values.iter().enumerate() {
        client.put([key as u8], bytes).await.unwrap();
    }
    let matches = together(&client, 150, |client, index| {
        let (key, values) = (index % values.len(), values.clone());
        async move { value(&client, [key as u8]).await.unwrap() == values[key] }
    });
    assert_eq!(matches.await, [true; 150]);
}

#[tokio::test]
async fn writes_beyond_what_the_client_queues_wait_their_turn() {
    let (_cluster, client) = start().await;
    let bytes: Arc<[u8]> = pattern(0, 200 << 10).into();
    let mut versions = together(&client, 400, |client, index| {
        let bytes = bytes.clone();
        async move { client.put([index as u8], bytes).await.unwrap() }
    })
    .await;
    versions.sort_unstable();
    assert!(versions.into_iter().eq(1..=400));
}

#[tokio::test]
async fn calls_to_a_cluster_that_is_gone_are_unavailable() {
    let (cluster, client) = start().await;
    let (config, client) = (harness::config(&cluster).timeout(BRIEF), client.with_timeout(BRIEF));
    cluster.replicas().iter().for_each(Replica::stop);
    assert_fails(client.get("k").await, ErrorKind::Unavailable, "127.0.0.1:");
    // Enough to fill the session and the queue, and to leave callers waiting for room.
    for put in
        together(&client, 20, async |client, _| client.put("k", vec![0; 1 << 20]).await).await
    {
        assert_fails(put, ErrorKind::Unavailable, "did not happen");
    }
    assert_fails(Client::connect(config).await, ErrorKind::Unavailable, "127.0.0.1:");
}

#[tokio::test]
async fn unanswered_write_is_unknown_and_the_client_carries_on() {
    let (cluster, client) = start().await;
    client.increment("n", 1).await.unwrap();
    cluster.replicas().iter().for_each(Replica::pause);
    let hasty = client.with_timeout(BRIEF);
    assert_fails(hasty.increment("n", 10).await, ErrorKind::Unknown, "may or may not");
    assert_fails(hasty.get("n").await, ErrorKind::Unavailable, "did not happen");
    cluster.replicas().iter().for_each(Replica::resume);
    assert!(matches!(client.increment("n", 1).await.unwrap(), 2 | 12));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn increments_apply_exactly_once_across_a_killed_leader() {
    let (cluster, client) = start().await;
    let (watcher, done) = (harness::connect(&cluster), Arc::new(AtomicBool::new(false)));
    let workers: JoinSet<_> = (0..100).map(|_| count_until(client.clone(), done.clone())).collect();
    let total = || watcher.increment("n", 0).unwrap();
    wait_for_increments(total);
    cluster.replicas()[harness::leader(&watcher)].kill();
    wait_for_increments(total);
    done.store(true, Ordering::Relaxed);
    let mut sums = workers.join_all().await.concat();
    sums.sort_unstable();
    assert!(sums.into_iter().eq(1..=total()));
}

/// Returns every sum that it was told.
async fn count_until(client: Client, done: Arc<AtomicBool>) -> Vec<i64> {
    let mut sums = Vec::new();
    while !done.load(Ordering::Relaxed) {
        sums.push(client.increment("n", 1).await.unwrap());
    }
    sums
}

fn wait_for_increments(total: impl Fn() -> i64) {
    let wanted = total() + 2000;
    harness::eventually("the counter grows", || (total() >= wanted).then_some(()));
}

#[test]
fn blocking_client_offers_every_operation() {
    let cluster = harness::start(harness::settings());
    let client = harness::connect(&cluster);
    let first = client.put_if_absent("k/a", "1").unwrap();
    assert_fails(client.put_if_absent("k/a", "2"), ErrorKind::ConditionFailed, "condition");
    client.put_if_version("k/a", "3", first).unwrap();
    assert_eq!(client.increment("k/a", 4).unwrap(), 7);
    client.put("k/b", "b").unwrap();
    client.atomic(Batch::new().require_absent("k/c").put("k/c", "c")).unwrap();
    assert!(client.delete("k/b").unwrap());
    assert_eq!(client.get("k/a").unwrap().unwrap().value(), b"7");
    assert_fails(client.with_timeout(Duration::ZERO).put("k/d", ""), ErrorKind::Unavailable, "");
    let mut scan = client.scan("k/");
    drop(client);
    let keys: Vec<_> = scan.next_page().unwrap().unwrap().into_iter().map(|(key, _)| key).collect();
    assert_eq!(keys, [b"k/a", b"k/c"]);
    assert_eq!(scan.next_page().unwrap(), None);
}

#[test]
fn threads_share_a_blocking_client() {
    let cluster = harness::start(harness::settings());
    let client = harness::connect(&cluster);
    let count = || (0..100).try_for_each(|_| client.increment("n", 1).map(drop)).unwrap();
    thread::scope(|scope| (0..16).for_each(|_| drop(scope.spawn(count))));
    assert_eq!(client.get("n").unwrap().unwrap().value(), b"1600");
}

#[test]
fn calls_fail_once_the_clients_runtime_is_gone() {
    let cluster = harness::start(harness::settings());
    let (first, second) = (Runtime::new().unwrap(), Runtime::new().unwrap());
    let client = first.block_on(Client::connect(harness::config(&cluster))).unwrap();
    second.block_on(client.put("k", "v")).unwrap();
    drop(first);
    assert_fails(second.block_on(client.put("k", "v")), ErrorKind::Unavailable, "shut down");
}

#[test]
fn missing_file_is_a_configuration_error() {
    assert_fails(Config::load("no/such/client.toml"), ErrorKind::Config, "no/such/client.toml");
}

#[test]
fn load_generator_finds_every_answer_right() {
    let cluster = harness::start(Settings { host_memory_files: false, ..harness::settings() });
    let mix = recipe_bench::Mix::reads(50);
    let settings = recipe_bench::Settings { mix, seconds: 1.0, ..Default::default() };
    let report = recipe_bench::run(harness::config(&cluster), &settings, drop).unwrap();
    assert_eq!((report.errors, report.first_error), (0, None));
    assert!(report.operations > 0);
}
